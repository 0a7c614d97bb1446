"""From the keys of a case to checked fields."""

import math
from typing import Any

import numpy as np

from .._mesh.base import BaseMesh
from .._mesh.cells import quadrature
from .._mesh.geometry import CellGeometry, chunks
from .._model import integrate
from .._model.darcy import Darcy, Known
from .._model.fields import values
from .._model.fields.expression import Scalar, derivative, over_radius, simplified
from .._model.fields.field import Field, constant
from .._model.fields.polynomials import MAX_DEGREE
from .._system.errors import InputError, located
from .._system.notices import Notice
from . import cell_data, conditions
from .units.system import Units


def darcy(
    case: dict[str, Any], mesh: BaseMesh, origin: str, units: Units
) -> tuple[Darcy, list[Notice]]:
    """The problem that a case describes, and notices of what was assumed."""
    dim = mesh.cell.dim

    with located(f"{origin}: source".removeprefix(": ")):
        case = with_totals_spread(case, mesh, units)

    def field(key: str, rank: int, default: object, missing: object) -> Field:
        name = f"{origin}: {key}".removeprefix(": ")
        if key in cell_data.RANKS and cell_data.is_cellwise(case.get(key)):
            return Field(name, mesh, mesh.fields[key], by_cell=True, definite=rank == 2)
        return values.field(name, case.get(key, default), mesh, rank, missing, rank == 2)

    permeability = field("permeability", 2, 1, None)
    body_force = units.converted(field("body_force", 1, [0] * dim, [0] * dim), "body_force")
    source, known = units.converted(field("source", 0, 0, 0), "source"), Known()
    if "exact_pressure" in case:
        pressure = field("exact_pressure", 0, None, None)
        with located(pressure.name):
            known, velocity = _exact(pressure, permeability, body_force)
            if "source" not in case:
                if velocity is None:
                    raise InputError(
                        "no source follows from data that are given by cell or sampled; give the "
                        "source too"
                    )
                derived = values.entries([_divergence(row, mesh) for row in velocity])
                source = Field(f"{pressure.name}'s source", mesh, derived)
    centres = mesh.centres
    for datum in (permeability, body_force, source):
        datum.check(datum.at(mesh.parent, centres), centres.x + mesh.origin[:, None, None])
    found, notices = conditions.read(case, mesh, known, origin, units)
    return Darcy(mesh, permeability, source, body_force, found, known), notices


def with_totals_spread(case: dict[str, Any], mesh: BaseMesh, units: Units) -> dict[str, Any]:
    """The case with an even source in place of each { total = ... }."""
    given = case.get("source")
    if not isinstance(given, dict) or cell_data.is_cellwise(given):
        return case
    if _is_total(given) and not mesh.regions.has("total"):
        given = {"default": given}
    totals = [name for name, value in given.items() if _is_total(value)]
    owners = np.array(values.assign(given, mesh.regions, apart=totals))[mesh.region]
    volumes = integrate.over_cells(constant("one", mesh, 1))[0] if totals else np.zeros(0)
    even = {}
    for name in totals:
        with located(name):
            (total,) = map(values.number, given[name].values())
            volume = math.fsum(volumes[owners == name])
            if total and not volume:
                raise InputError("it has no cells to take its total; name another region")
        even[name] = total * units.factor("flow") / units.factor("source") / (volume or 1)
    return case | {"source": given | even}


def _is_total(value: object) -> bool:
    return isinstance(value, dict) and [key.casefold() for key in value] == ["total"]


def _divergence(velocity: np.ndarray, mesh: BaseMesh) -> Scalar:
    terms = [derivative(component, axis) for axis, component in enumerate(velocity)]
    if mesh.axisymmetric:
        terms.append(over_radius(velocity[0]))
    return simplified(sum(terms))


def _exact(pressure: Field, k: Field, b: Field) -> tuple[Known, np.ndarray | None]:
    """What follows from an exact pressure, and its velocity if that is a formula by region."""
    mesh, dim = pressure.mesh, pressure.mesh.cell.dim
    if pressure.sampled:
        raise InputError("its gradient is needed, so give it as a formula or in UFL")
    slopes = [[derivative(p, axis) for axis in range(dim)] for p in pressure.entries]
    gradient = Field(f"{pressure.name}'s gradient", mesh, np.stack([*map(values.entries, slopes)]))
    if any(datum.by_cell or datum.sampled for datum in (k, b)):
        speed = _bound_on_speed(gradient.name, slopes, k, b)
        return Known(pressure=pressure, gradient=gradient, speed=speed), None
    by_region = zip(slopes, k.entries, b.entries, strict=True)
    velocity = np.stack([_velocity(slope, tensor, force) for slope, tensor, force in by_region])
    speed = Field(f"{pressure.name}'s velocity", mesh, velocity)
    return Known(pressure=pressure, gradient=gradient, speed=speed), velocity


def _velocity(
    slope: list[Scalar], permeability: Scalar | np.ndarray, force: np.ndarray
) -> np.ndarray:
    """The formulas for K (b - grad p) in one region."""
    dim = len(slope)
    if not isinstance(permeability, np.ndarray):
        permeability = values.diagonal([permeability] * dim)
    components = []
    for row in permeability:
        component = sum(row[axis] * (force[axis] - slope[axis]) for axis in range(dim))
        components.append(simplified(component))
    return values.entries(components)


def _bound_on_speed(name: str, slopes: list[list[Scalar]], k: Field, b: Field) -> Field:
    """A field whose size and variation bound the velocity's, for K and b constant in each cell.

    The velocity then varies as the gradient does. The largest b is one more component beside the
    gradient's, and twice the size of K multiplies them all.
    """
    mesh = k.mesh

    def size_by_cell(datum: Field) -> np.ndarray:
        entries = datum.at(mesh.parent, mesh.centres).reshape(-1, mesh.size)
        return np.asarray(np.abs(entries).sum(axis=0))

    largest_force = float(size_by_cell(b).max())
    components = np.stack([values.entries([*slope, largest_force]) for slope in slopes])
    return Field(name, mesh, components, factor=2 * size_by_cell(k))


def has_source(source: Field, cells: np.ndarray) -> np.ndarray:
    """In which of these base cells a source may be other than zero."""
    mesh = source.mesh
    if source.table is not None:
        return np.asarray(source.table[source.rows[cells]] != 0)
    if not source.sampled:
        is_zero = np.array([isinstance(entry, float) and entry == 0 for entry in source.entries])
        return ~is_zero[source.rows[cells]]
    # A Function cannot leave a region out, but it may be zero there.
    points, _ = quadrature(mesh.cell.name, 2 * MAX_DEGREE)
    found = np.zeros(len(cells), dtype=bool)
    for part in chunks(len(cells), len(points)):
        mapping = CellGeometry(mesh.cell, mesh.nodes[cells[part]], points)
        found[part] = source.unchecked(cells[part], mapping).any(axis=0)
    return found
