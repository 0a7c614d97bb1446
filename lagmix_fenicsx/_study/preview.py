"""A mesh or a case before it is solved: its description, and its picture."""

from typing import TYPE_CHECKING

import numpy as np

from .._input.case import Case
from .._mesh.base import INTERIOR, BaseMesh, Groups
from .._mesh.describe import describe
from .._mesh.topology import between_labels
from .._results.record import Record
from .._results.report.pictures import ModelLabels, rendered
from .._results.summary.inputs import condition
from .._system.children import scratch_folder
from . import description, fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def facts(mesh: BaseMesh, case: Case | None) -> dict[str, str]:
    """What is said of a mesh, and of the case that it belongs to, under each heading."""
    found = dict(describe(mesh))
    if unit := _length_unit(mesh, case):
        found["Length unit"] = unit
    if case:
        record = Record(rows=(), failures=(), inputs=description.of_case(case, is_sweep=False))
        lines = [": ".join(condition(record, name)) for name in record.inputs["conditions"]]
        found["Conditions"] = "\n".join(lines)
    return found


def figure(mesh: BaseMesh, case: Case | None = None, title: str = "") -> "Figure":
    """A labelled picture of a mesh, with the conditions of its case. One rank calls this alone."""
    groups = mesh.boundaries
    boundaries, conditions = _shortest_first(groups), [-1] * len(groups.labels)
    for index, own in enumerate(case.darcy.conditions if case else ()):
        for held in own.labels:
            conditions[held] = index
            boundaries[held].sort(key=lambda name: name.casefold() != own.name.casefold())

    # The two faces of a cut may have labels of their own, and get one name in the picture.
    keys = list(zip(map(tuple, boundaries), conditions, strict=True))
    last_alike = {key: number for number, key in enumerate(keys)}
    label = np.array([*(last_alike[key] for key in keys), INTERIOR])[mesh.boundary]
    if mesh.inner is not None:
        # The groups inside the mesh get the labels that follow those of the boundary.
        is_tagged = np.array([bool(numbers) for numbers in mesh.inner_labels])[mesh.inner]
        label = np.where(is_tagged & (label == INTERIOR), len(boundaries) + mesh.inner, label)
        for numbers in mesh.inner_labels:
            boundaries.append([f"{groups.name(number)} (interior)" for number in numbers])
            conditions.append(-1)
    drawn = (label != INTERIOR) | between_labels(mesh.cell, mesh.cells, mesh.region)

    title = case.keys.get("title", title) if case else title
    labels = ModelLabels(
        title=f"{title}: {mesh}" if title else str(mesh),
        length_unit=_length_unit(mesh, case),
        axisymmetric=mesh.axisymmetric,
        regions=_shortest_first(mesh.regions),
        boundaries=boundaries,
        conditions=conditions,
        inputs=description.of_case(case, is_sweep=False) if case else None,
    )
    with scratch_folder() as folder:
        source = folder / "model.vtu"
        fields.save_cells(source, mesh)
        points = fields.facet_points(mesh, drawn)
        np.savez(source.with_suffix(".npz"), points=points, label=label[drawn])
        return rendered("model", source, labels)


def _shortest_first(groups: Groups) -> list[list[str]]:
    """For each label, the names of its groups. The picture may have room only for the first."""
    return [sorted(names, key=len) for names in groups.holders]


def _length_unit(mesh: BaseMesh, case: Case | None) -> str:
    stated = case.units.labels.get("length") if case else None
    return stated or mesh.length_unit
