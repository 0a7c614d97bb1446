"""A case: a problem with its outputs, loaded from a case file, a built-in name or Python values."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._mesh.base import BaseMesh, Gap
from .._mesh.cut import in_simplices
from .._mesh.geometry import CellGeometry
from .._mesh.keeping import recognised
from .._model.darcy import Darcy
from .._model.fields.expression import Scope, coordinates, space, within
from .._model.fields.values import given_in
from .._paper.star import recognise
from .._proof.outputs import kinds, named
from .._proof.outputs.goal import Goal
from .._system.broadcast import NotPortable
from .._system.errors import InputError, located
from .._system.files import hashes, listing_inputs
from .._system.notices import Notice, caveat, note, warning
from .._system.parallel import Comm, on_root
from . import (
    cell_data,
    checks,
    conditions,
    contacts,
    data,
    keys,
    materials,
    meshing,
    removal,
    shapes,
)
from .built_in import PROBLEMS
from .formats.grids.load import Files
from .formats.mesh_file import Plane, ReadOptions
from .formats.read import is_mesh, mesh_of_shapes
from .meshing import load_mesh, with_cells, with_cuts
from .source import Source, Statement, read_statement
from .units import labels, outputs, system
from .units.system import Units
from .where.boundaries import with_tests
from .where.planes import to_split


@dataclass(frozen=True, eq=False)
class Case(Statement):
    """A problem with its outputs and its description.

    Attributes:
        multiples: The named quantities that are a multiple of the energy, with that multiple.
        blocked: Whether no path joins its two pressures.
        with_holes: The torsion problem of a section with holes.
    """

    source: Source
    units: Units
    darcy: Darcy
    goals: tuple[Goal, ...]
    multiples: dict[str, float]
    blocked: bool
    with_holes: Darcy | None
    notices: tuple[Notice, ...]

    @property
    def has_asked_outputs(self) -> bool:
        return any(goal.request.asked for goal in self.goals)

    @property
    def drawn(self) -> bool:
        """Whether the mesh was made from a drawing whose curves it only approaches."""
        return Gap.exists(self.darcy.mesh)

    @property
    def follows_drawing(self) -> bool:
        """Whether its curved cells were made to lie close to the drawing."""
        return self.drawn and self.source.gap is not None

    @property
    def gap(self) -> float:
        """The largest relative gap of a mesh that follows its drawing, or else zero."""
        return float(Gap.of(self.darcy.mesh).relative.max()) if self.follows_drawing else 0.0

    @property
    def shape(self) -> str:
        """What its results hold for, until a second mesh has confirmed them. See `SHAPES`."""
        return "meshed" if self.drawn or self.darcy.mesh.cell.degree > 1 else ""

    @property
    def obstacle(self) -> str:
        """Why no mesh can give results for the drawn shape, if that is so."""
        if not self.darcy.mesh.selects_by_facet:
            return ""
        return (
            "A test of position changes within facets, so each mesh has other boundaries, and the "
            "answers are for the meshed shape. Draw the edge of that boundary."
        )

    @property
    def digest(self) -> str:
        """A hash that changes with the mesh, the data and the outputs, but not with paths."""
        mesh = self.darcy.mesh
        found = {key: self.keys[key] for key in keys.DATA if key in self.keys}
        for key in cell_data.RANKS:
            datum = getattr(self.darcy, key)
            if datum.by_cell:
                found[key] = _sha256(np.ascontiguousarray(datum.entries, dtype="<f8").tobytes())
        for datum in self.darcy.fields:
            if datum.sampled:  # It is known only by its values, which are taken off the centres.
                points = CellGeometry(mesh.cell, mesh.nodes, 0.83 * mesh.cell.centre)
                found[datum.name] = _sha256(datum.at(mesh.parent, points).tobytes())
        if self.scope.parameters:
            found["parameters"] = self.scope.parameters
        for name, table in self.keys.get("outputs", {}).items():
            found[f"outputs.{name}"] = {k: v for k, v in table.items() if k != "tolerance"}
        if mesh.axisymmetric:
            found["axisymmetric"] = True
        found |= self._conversions
        as_floats = json.loads(json.dumps(found), parse_int=float)
        names = [mesh.regions.members, mesh.boundaries.members]
        return _sha256(json.dumps([mesh.digest, names, as_floats], sort_keys=True).encode())

    @property
    def _conversions(self) -> dict[str, object]:
        """The factors by which its units change the data and the answers."""
        factors: dict[str, object] = {
            f"units.{quantity}": self.units.factor(quantity) for quantity in self.units.own
        }
        for goal in self.goals:
            factors[f"units.outputs.{goal.request.name}"] = goal.request.conversion or 1
        return {key: factor for key, factor in factors.items() if factor != 1}

    def in_simplices(self, comm: Comm) -> "Case":
        """The same problem on triangles or tetrahedra. This is collective."""
        before = self.darcy.mesh
        if before.cell.simplex:
            return self
        mesh = recognised(on_root(comm, lambda: in_simplices(before)))
        notice = f"The {before} were split into {mesh}, which can be refined locally."
        notices = (*self.notices, note(notice), *mesh.notices[len(before.notices) :])
        return replace(_on_mesh(comm, self.source, self, mesh), notices=notices)

    def followed(self, comm: Comm, gap: float) -> "Case":
        """The same problem in curved simplices that lie within a relative gap of the drawing."""
        return load_case(comm, replace(self.source, gap=gap)).in_simplices(comm)


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def load_case(comm: Comm, source: Source) -> Case:
    """Load a problem on every rank. Only rank 0 reads files."""
    if isinstance(source.case, Path) and is_mesh(source.case):
        if source.mesh is not None:
            raise InputError(f"{source.case}: this is a mesh, and another was given too; give one")
        source = replace(source, case="paper", mesh=str(source.case))
    if isinstance(source.case, Mapping):  # Python's own objects stay on their ranks.
        statement = read_statement(source)
    else:
        statement = on_root(comm, lambda: read_statement(source))
    with statement.wording.in_errors():
        with located(statement.origin), within(statement.scope):
            kinds.requests(statement.keys.get("outputs", {}))  # These faults need no mesh.
        reading = partial(_read_mesh, source, statement)
        mesh, tables, scope, read, planes = on_root(comm, reading, known=given_in(statement.keys))
    for name, digest in read.items():
        if source.hashes.get(name, digest) != digest:
            raise InputError(
                f"{name}: the file has changed since the problem was loaded; load it again"
            )
    mesh = recognised(mesh)
    source = replace(source, planes=planes, hashes=read)
    wording = statement.wording.keeping([*mesh.regions.members, *mesh.boundaries.members, *read])
    statement = replace(
        statement, keys=statement.keys | tables, wording=wording, scope=scope, hashes=read
    )
    with wording.in_errors():
        case = _on_mesh(comm, source, statement, mesh)
    return replace(case, notices=(*case.notices, *_on_parameters(case.scope)))


def _on_parameters(scope: Scope) -> list[Notice]:
    """Warnings of parameters that nothing uses, and of those that hide another meaning."""
    notices = [
        caveat(
            f"In the outputs' expressions, {name!r} is taken as the parameter, and not as the "
            "output or the solution of that name. To use that instead, rename the parameter."
        )
        for name in sorted(scope.hiding)
    ]
    if unused := [name for name in scope.parameters if name not in scope.used]:
        notices.append(warning(f"Nothing uses the parameter {', '.join(unused)}."))
    return notices


class _Read(NamedTuple):
    """A mesh with its boundaries and cell data, and what was learnt in reading it.

    Attributes:
        tables: The data that came from tables of materials. Other keys may not be picklable.
    """

    mesh: BaseMesh
    tables: dict[str, Any]
    scope: Scope
    hashes: dict[str, str]
    planes: tuple[Plane, ...]


def _read_mesh(source: Source, statement: Statement) -> _Read:
    origin, given, scope = statement.origin, statement.keys, statement.scope
    folder = source.case.parent if isinstance(source.case, Path) else Path()
    files = Files(folder, source.arrays)
    with within(scope), listing_inputs() as paths:
        mesh, counts = source.base, None
        if mesh is None:
            with located(origin if source.mesh is None else None):
                mesh, counts = _plain_mesh(source, statement, files)
        if source.adapt:
            own, mesh = mesh, source.adapt(mesh)
            counts = counts if mesh.cells is own.cells else None
        with located(f"{origin}: axisymmetric"):
            mesh = meshing.as_stated(mesh, given.get("axisymmetric"))
        mesh = recognised(mesh)
        scope.nearness = 1e-7 * float(mesh.extent.min()) + 1e-14 * float(abs(mesh.origin).max())
        with located(origin):
            all_tables = conditions.tables(given)
            tables = {n: t for n, t in all_tables.items() if not contacts.is_contact(t)}
            planes = () if source.planes else to_split(mesh, tables)
        if planes:
            with suppress(InputError):  # The faces then stay whole, and a warning says so.
                return _read_mesh(replace(source, planes=planes), statement)
        for key in cell_data.RANKS:
            if cell_data.is_cellwise(given.get(key)):
                with located(f"{origin}: {key}"):
                    units = given.get("units", {})
                    datum = materials.Datum(key, statement.wording(key), units.get(key))
                    if table := materials.by_region(given[key], datum, folder, mesh):
                        given = given | {key: table[0]}
                        mesh = replace(mesh, notices=(*mesh.notices, *table[1]))
                    else:
                        mesh = cell_data.attach(key, given[key], mesh, counts, files, units)
        with located(origin):
            mesh = with_tests(with_cuts(mesh, tables), tables)
            mesh = removal.without_impermeable_cells(
                removal.without_conductors(mesh, tables, given), given
            )
            if "cells" in given:
                mesh = with_cells(mesh, given["cells"])
            mesh = contacts.with_contacts(mesh, all_tables)
            if "outputs" in given:
                given = given | {"outputs": contacts.with_directions(given["outputs"], all_tables)}
            mesh = kinds.with_sides(mesh, kinds.requests(given.get("outputs", {})))
    changed = {key: value for key, value in given.items() if value is not statement.keys[key]}
    return _Read(mesh, changed, scope, statement.hashes | hashes(paths, folder), source.planes)


def _plain_mesh(
    source: Source, statement: Statement, files: Files
) -> tuple[BaseMesh, list[int] | None]:
    """The mesh that a case names or draws, and its cell counts if it is a built-in box."""
    given, scope = statement.keys, statement.scope
    options = ReadOptions(
        scope.parameters,
        source.gap,
        used=scope.used,
        length=labels.in_metres(given.get("units", {}).get("length")),
        planes=source.planes,
        meshes=source.meshes,
        scripts=source.scripts,
    )
    if "shapes" in given:
        return mesh_of_shapes(replace(options, shapes=shapes.read(given["shapes"]))), None
    name = given["mesh"] if given.get("mesh") is not None else cell_data.mesh_of_grid(given, files)
    return load_mesh(name, Path() if source.mesh else files.folder, options)


def _on_mesh(comm: Comm, source: Source, statement: Statement, mesh: BaseMesh) -> Case:
    """The case that follows from its keys and its mesh. Rank 0 makes it, from all cells."""
    with within(statement.scope), located(statement.origin):
        units, on_units = system.read(statement.keys, mesh, statement.wording)
    make = partial(_checked_case, source, statement, mesh, units, on_units)
    objects = given_in(statement.keys)
    functions = [
        function
        for given in objects
        for function in (given.sampled, given.enclosed, given.rounding)
        if function
    ]
    known = [source, mesh, units, space(), *coordinates(), *objects, *functions]
    try:
        return on_root(comm, make, known)
    except NotPortable:  # That goes for data with a FacetNormal, and for very deep UFL expressions.
        return make()


def _checked_case(
    source: Source, statement: Statement, mesh: BaseMesh, units: Units, on_units: list[Notice]
) -> Case:
    given = statement.keys
    with within(statement.scope):
        darcy, notices = data.darcy(given, mesh, statement.origin, units)
        with located(statement.origin):
            checks.check_floating(darcy)
            notices += checks.check_balance(darcy)
            darcy = _with_known_facts(source, given, replace(darcy, doubts=checks.doubts(darcy)))
            multiples = named.energy_multiples(darcy)
            goals = kinds.goals(kinds.requests(given.get("outputs", {})), darcy, multiples)
            goals, on_outputs = outputs.converted(
                goals, darcy, units, statement.wording("pressure")
            )
    if "flow rate" in multiples:
        multiples["flow rate"] /= units.factor("flow")
    notices += on_units + on_outputs
    blocked = "flow rate" in multiples and named.is_blocked(darcy)
    notices += checks.defaults_that_matter(given, statement.wording, darcy, blocked)
    return Case(
        source=source,
        name=statement.name,
        origin=statement.origin,
        keys=given,
        wording=statement.wording,
        scope=statement.scope,
        hashes=statement.hashes,
        units=units,
        darcy=darcy,
        goals=goals,
        multiples=multiples,
        blocked=blocked,
        with_holes=named.section_with_holes(darcy),
        notices=tuple(notice.in_words(statement.wording) for notice in (*mesh.notices, *notices)),
    )


def _with_known_facts(source: Source, given: dict[str, Any], darcy: Darcy) -> Darcy:
    facts = PROBLEMS[source.case] if isinstance(source.case, str) else None
    if facts and given["mesh"] == facts.case["mesh"]:
        known = replace(darcy.known, regularity=facts.regularity, energy=facts.energy)
        darcy = replace(darcy, known=known)
    return recognise(darcy)
