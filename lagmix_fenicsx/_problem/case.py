"""Loading a problem from a case file, a built-in name or Python values."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._fields.expression import Scope, within
from .._formats.options import Options
from .._formats.read import is_mesh
from .._mesh.base import GAP, BaseMesh
from .._mesh.geometry import Mapping as Cells
from .._mesh.split import split
from .._outputs import outputs, quantities
from .._outputs.adjoint import Goal, prepare
from .._physics.model import Darcy
from .._reference.known import recognise
from .._system.errors import InputError, located, unknown
from .._system.files import read_text, sha256
from .._system.notices import Notice, note, warning
from .._system.parallel import Comm, on_root
from . import cell_data, checks, conditions, data, impermeable, keys, revolution
from .catalogue import PROBLEMS
from .grid_data import Files
from .meshing import load_mesh, with_boundaries, with_cells
from .ranges import whole_numbers


@dataclass(frozen=True, eq=False)
class Source:
    """Where a problem comes from, and what overrides it.

    Attributes:
        case: A case file, the name of a built-in problem, or the keys of a case file.
        mesh, cells: A mesh and a cell type to use in place of the case's own.
        settings: Values to use in place of its parameters.
        gap: For a drawing, the distance within which curved cells must follow it. With None it is
            meshed as its script says.
        base: A mesh that is already in memory.
        arrays: Grids that are already in memory, under the file names that stand for them.
    """

    case: Path | str | Mapping[str, Any]
    mesh: str | None = None
    cells: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    gap: float | None = None
    base: BaseMesh | None = None
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Case:
    """A problem with its outputs and its description.

    Attributes:
        name: The default name of its output folder.
        origin: What messages call it.
        keys: The keys of the case file, after any overrides.
        words: The user's own words for "pressure" and "permeability".
        hashes: The SHA-256 of each file that was read, under the name given.
        multiples: The named quantities that are a multiple of the energy, with that multiple.
        blocked: Whether no path joins its two pressures.
        hollow: The torsion problem of a section with holes.
    """

    source: Source
    name: str
    origin: str
    keys: dict[str, Any]
    words: dict[str, str]
    scope: Scope
    hashes: dict[str, str]
    darcy: Darcy
    goals: tuple[Goal, ...]
    multiples: dict[str, float]
    blocked: bool
    hollow: Darcy | None
    notices: tuple[Notice, ...]

    @property
    def drawn(self) -> bool:
        """Whether the mesh was made from a drawing whose curves it only approaches."""
        return GAP in self.darcy.mesh.fields

    @property
    def digest(self) -> str:
        """A hash that changes with the mesh, the data and the outputs, but not with paths."""
        found = {key: self.keys[key] for key in keys.DATA if key in self.keys}
        for key in cell_data.RANKS:
            if (datum := getattr(self.darcy, key)).by_cell:
                table = np.ascontiguousarray(datum.entries, dtype="<f8")
                found[key] = hashlib.sha256(table.tobytes()).hexdigest()
        for datum in (datum for datum in self.darcy.fields if datum.sampled):  # known by its values
            base = self.darcy.mesh
            values = datum.at(base.parent, Cells(base.cell, base.nodes, 0.83 * base.cell.centre))
            found[datum.name] = hashlib.sha256(values.tobytes()).hexdigest()
        found |= {"parameters": self.scope.parameters} if self.scope.parameters else {}
        for name, table in self.keys.get("outputs", {}).items():
            found[f"outputs.{name}"] = {k: v for k, v in table.items() if k != "tolerance"}
        if self.darcy.mesh.axisymmetric:
            found["axisymmetric"] = True
        as_floats = json.loads(json.dumps(found), parse_int=float)
        mesh = self.darcy.mesh
        names = [mesh.regions.members, mesh.boundaries.members]
        text = json.dumps([mesh.digest, names, as_floats], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def in_simplices(self) -> "Case":
        """The same problem on triangles or tetrahedra."""
        before = self.darcy.mesh
        if before.cell.simplex:
            return self
        mesh = split(before)
        notice = f"The {before} were split into {mesh}, which can be refined locally."
        if mesh.cell.dim == 3 and not before.convex:
            notice += " Faces that are not flat change shape slightly."
        parts = _parts(self.source, self.keys, mesh, self.origin, self.scope)
        return replace(self, **parts | {"notices": (*self.notices, note(notice))})

    def followed(self, comm: Comm, gap: float) -> "Case":
        """The same problem in simplices that lie within a distance of the drawing."""
        return load_case(comm, replace(self.source, gap=gap)).in_simplices()


def load_case(comm: Comm, source: Source) -> Case:
    """Load a problem on every rank. Only rank 0 reads files."""
    if isinstance(source.case, Path) and is_mesh(source.case):
        if source.mesh is not None:
            raise InputError(f"{source.case}: this is a mesh, and another was given too; give one")
        source = replace(source, case="paper", mesh=str(source.case))
    # Python's own objects stay on their ranks.
    own = isinstance(source.case, Mapping)
    described = _describe(source) if own else on_root(comm, lambda: _describe(source))
    name, origin, found, words, scope, hashes = described
    base, scope, hashes = on_root(comm, lambda: _mesh(source, origin, found, scope, hashes))
    parts = _parts(source, found, base, origin, scope)
    if unused := [name for name in scope.parameters if name not in scope.used]:
        parts["notices"] += (warning(f"Nothing uses the parameter {', '.join(unused)}."),)
    return Case(source, name, origin, found, words, scope, hashes, **parts)


def _describe(
    source: Source,
) -> tuple[str, str, dict[str, Any], dict[str, str], Scope, dict[str, str]]:
    """The name, the origin, the keys, the user's words, the parameters and the file's hash."""
    case, mesh, cells, hashes = source.case, source.mesh, source.cells, {}
    if isinstance(case, Path):
        name, origin = case.stem, str(case)
        with located(case):
            given, hashes[case.name] = keys.from_toml(read_text(case)), sha256(case)
    elif isinstance(case, str):
        if case not in PROBLEMS:
            raise unknown("problem", case, PROBLEMS)
        name, origin, given = case, f"problem {case}", dict(PROBLEMS[case].case)
    else:
        name, origin, given = "problem", "make_problem", keys.from_python(case)
    with located(origin):
        found, words = keys.standard(given)
        if mesh is not None and mesh != found.get("mesh"):
            stem = mesh.replace(":", "-") if mesh.split(":")[0].isalpha() else Path(mesh).stem
            name = stem if case == "paper" else f"{name}-{stem}"
        name = name if cells is None else f"{name}-{cells}"
        found |= {k: value for k, value in (("mesh", mesh), ("cells", cells)) if value is not None}
        for key in ("orders", "refinements"):
            if key in found:
                found[key] = list(whole_numbers(found[key], key))
        with located("parameters"):
            scope = keys.parameters(found.get("parameters", {}), source.settings)
    found |= {"parameters": scope.parameters} if scope.parameters else {}
    return name, origin, found, words, scope, hashes


def _mesh(
    source: Source, origin: str, found: dict[str, Any], scope: Scope, hashes: dict[str, str]
) -> tuple[BaseMesh, Scope, dict[str, str]]:
    """The mesh with its boundaries and cell data, and the scope and hashes after reading it."""
    folder = source.case.parent if isinstance(source.case, Path) else Path()
    files = Files(folder, source.arrays, hashes)
    with within(scope):
        with located(origin if source.mesh is None else None):
            base, counts = source.base, None
            if base is None:
                given = found.get("mesh")
                given = cell_data.mesh_of_grid(found, files) if given is None else given
                options = Options(scope.parameters, source.gap, used=scope.used)
                base, counts = load_mesh(given, Path() if source.mesh else folder, hashes, options)
        with located(f"{origin}: axisymmetric"):
            base = revolution.as_stated(base, found.get("axisymmetric"))
        scope.nearness = 1e-7 * float(base.extent.min()) + 1e-14 * float(abs(base.origin).max())
        for key in cell_data.RANKS:
            if cell_data.is_cellwise(found.get(key)):
                with located(f"{origin}: {key}"):
                    base = cell_data.attach(key, found[key], base, counts, files)
        with located(origin):
            base = impermeable.removed(with_boundaries(base, conditions.tables(found)), found)
            base = with_cells(base, found["cells"]) if "cells" in found else base
    return base, scope, hashes


def _parts(
    source: Source, found: dict[str, Any], mesh: BaseMesh, origin: str, scope: Scope
) -> dict[str, Any]:
    """The attributes of a `Case` that follow from its keys and its mesh."""
    with within(scope):
        darcy, notices = data.darcy(found, mesh, origin)
        with located(origin):
            requests = outputs.read(found.get("outputs", {}), mesh)
    if (
        isinstance(source.case, str)
        and found["mesh"] == (facts := PROBLEMS[source.case]).case["mesh"]
    ):
        known = replace(darcy.known, regularity=facts.regularity, energy=facts.energy)
        darcy = replace(darcy, known=known)
    with located(origin):
        checks.check_floating(darcy)
        notices += checks.check_balance(darcy)
        darcy = recognise(replace(darcy, doubts=checks.doubts(darcy)))
        multiples = quantities.energy_multiples(darcy)
        if not requests and "flow rate" not in multiples:
            requests = outputs.automatic_flows(darcy)
        goals = tuple(prepare(darcy, request) for request in requests)
    if blocked := "flow rate" in multiples and quantities.is_blocked(darcy):
        notices.append(note("No path joins the two pressures, so the flow is zero."))
    elif len(darcy.unanchored):
        mean = "zero" if darcy.known.pressure is None else "that of exact_pressure"
        notices.append(
            note(f"Where no boundary has a pressure, the mean pressure is set to {mean}.")
        )
    return {
        "darcy": darcy,
        "goals": goals,
        "multiples": multiples,
        "blocked": blocked,
        "hollow": quantities.hollow_section(darcy),
        "notices": (*mesh.notices, *notices),
    }
