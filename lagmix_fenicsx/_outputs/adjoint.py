"""The adjoint problem of each output, and the part of the output that the data alone give.

Every output has the form  (f*, p) + <w, p> + <u.n, chi> + a constant.  Its adjoint has the source
f*, the inflow w on flux boundaries, the ambient value chi + w / h on transfer boundaries, and the
pressure chi on pressure boundaries.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._fields import values
from .._fields.expression import Scalar
from .._fields.field import Field, Majorant, constant
from .._mesh import measure
from .._mesh.base import BaseMesh, place
from .._mesh.geometry import Mapping, dot, times
from .._mesh.locate import holding
from .._physics import integrate
from .._physics.conditions.base import Condition, Weights
from .._physics.conditions.floating import Floating
from .._physics.model import Darcy
from .._quadrature.cover import cover
from .._system.errors import InputError
from . import point_kernel
from .outputs import Request


@dataclass(frozen=True)
class Goal:
    """An output, prepared for any mesh and order. Its value is `factor` times the functional.

    Attributes:
        adjoint: None if the data alone give the output, or if there is a `doubt`.
        constant: The part that the data alone give.
        error: A bound on the quadrature error of that part.
        doubt: Why the theory gives no interval.
        spill: The change of the output for each unit that is taken off the source.
    """

    request: Request
    adjoint: Darcy | None = None
    constant: float = 0.0
    error: float = 0.0
    factor: float = 1.0
    doubt: str = ""
    spill: float = 0.0


def prepare(darcy: Darcy, request: Request) -> Goal:
    """The adjoint and the constant of an output."""
    if request.point is not None:
        goal = _point(darcy, request, request.point)
    elif request.kind == "flow":
        goal = _flow(darcy, request)
    else:
        goal = _integral(darcy, request)
    if not np.isfinite(goal.error):
        goal = replace(goal, error=0.0, doubt="its data have no finite bound")
    return replace(goal, factor=goal.factor * request.scale)


def homogeneous(
    darcy: Darcy, chosen: dict[int, Condition] | None = None, source: Field | None = None
) -> Darcy:
    """The same operator with zero data, except the given source and conditions by their index."""
    mesh, zero, conditions = darcy.mesh, constant("adjoint", darcy.mesh, 0), []
    for index, given in enumerate(darcy.conditions):
        own = (chosen or {}).get(index)
        rest = tuple(label for label in given.labels if not own or label not in own.labels)
        conditions += [own] if own else []
        conditions += [replace(given.without_data(zero), labels=rest)] if rest else []
    force = constant("adjoint", mesh, np.zeros(mesh.cell.dim))
    return Darcy(mesh, darcy.permeability, source or zero, force, tuple(conditions))


def _parts(darcy: Darcy, labels: tuple[int, ...] | set[int]) -> dict[int, Condition]:
    """The parts of the conditions that lie on these labels, by the condition's index."""
    common = (tuple(n for n in c.labels if n in labels) for c in darcy.conditions)
    return {i: replace(darcy.conditions[i], labels=own) for i, own in enumerate(common) if own}


def _datum(darcy: Darcy, part: Condition, weight: Field) -> np.ndarray:
    """The integral of a condition's datum times a weight, and its error."""
    return np.asarray(darcy.integrate_datum(part, weight).summed())


def _flow(darcy: Darcy, request: Request) -> Goal:
    one, chosen, known = constant("adjoint", darcy.mesh, 1), {}, np.zeros(2)
    for index, part in _parts(darcy, request.boundaries).items():
        if part.holds_outflow:
            known += _datum(darcy, part, one)
        elif not isinstance(part, Floating):
            chosen[index] = replace(part, value=one)
        elif part.labels == darcy.conditions[index].labels:
            known[0] += part.flow
        else:
            return Goal(request, doubt="it is the flow through only a part of a floating boundary")
    return Goal(request, homogeneous(darcy, chosen) if chosen else None, known[0], known[1])


def _integral(darcy: Darcy, request: Request) -> Goal:
    mesh, chosen, known = darcy.mesh, {}, np.zeros(2)
    one, source = constant("adjoint", mesh, 1), None
    size = integrate.boundary_size(mesh, request.boundaries)
    if request.regions:
        inside = np.isin(np.arange(len(mesh.regions.labels)), request.regions)
        source, size = (
            Field("adjoint", mesh, 1.0 * inside),
            measure.volumes(mesh)[inside[mesh.region]].sum(),
        )
    for index, part in _parts(darcy, request.boundaries).items():
        if isinstance(part, Floating):
            chosen[index] = _charged(darcy, index, integrate.boundary_size(mesh, part.labels))
        elif part.holds_outflow:
            chosen[index] = replace(part, value=constant("adjoint", mesh, -1))
        else:
            known += _datum(darcy, part, one)
            if part.transfer:
                weights = Weights(one, constant("adjoint", mesh, 0))
                chosen[index] = part.adjoint(weights).condition
    adjoint = homogeneous(darcy, chosen, source) if chosen or source else None
    return Goal(
        request, adjoint, known[0], known[1], 1 / float(size) if request.kind == "mean" else 1
    )


def _charged(darcy: Darcy, index: int, inflow: float) -> Condition:
    return replace(darcy.conditions[index], flow=-inflow)  # type: ignore[call-arg]


def _formula(
    mesh: BaseMesh, formulas: list[Scalar], factor: np.ndarray, majorant: Majorant | None = None
) -> Field:
    entries = np.repeat(values.entries(formulas)[None], len(mesh.regions.labels), axis=0)
    return Field(
        "adjoint",
        mesh,
        entries[:, 0] if len(formulas) == 1 else entries,
        factor=factor,
        majorant=majorant,
    )


def _point(darcy: Darcy, request: Request, point: np.ndarray) -> Goal:
    mesh = darcy.mesh
    if point_kernel.is_on_a_cut(mesh, point):
        raise InputError(
            f"outputs.{request.name}: {place(point + mesh.origin)} lies on a cut, whose sides have "
            "different pressures; move the point a little to the side that is meant"
        )
    on = _parts(darcy, point_kernel.labels_at(mesh, point))
    for index, part in on.items():
        if isinstance(part, Floating):
            return Goal(request, homogeneous(darcy, {index: _charged(darcy, index, 1)}))
        if part.holds_pressure and part.value:
            cell = holding(mesh.cell, mesh.nodes, point)[0][:1]
            value = part.value.at(cell, Mapping.at_points(point[:, None, None]))
            return Goal(request, constant=float(value[0, 0]))
    if mesh.cell.dim == 3 and any(part.transfer for part in on.values()):
        return Goal(
            request, doubt="in 3D, a point on a transfer boundary has no kernel of finite energy"
        )
    try:
        kernel = point_kernel.kernel(darcy, point)
    except point_kernel.NoKernel as reason:
        return Goal(request, doubt=str(reason))

    near = 1.0 * (kernel.weight > 0)
    cells, chosen, known = np.flatnonzero(near), {}, np.zeros(2)
    psi, chi = (_formula(mesh, [kernel.psi], sign * near, kernel.majorants[0]) for sign in (1, -1))
    for index, part in _parts(darcy, kernel.labels).items():
        if part.transfer:
            chosen[index] = replace(part, value=chi)
        elif part.level != 0:
            known += _datum(darcy, part, chi)
    k, f, b = darcy.permeability, darcy.source, darcy.body_force
    if not f.zero:
        terms = _over_cells(mesh, {"f": f, "psi": psi}, lambda s: s.at(f) * s.at(psi), cells)
        known += terms[:2].sum(axis=1)
    if not b.zero:
        slope = _formula(mesh, kernel.gradient, near, kernel.majorants[1])
        data = {"K": k, "b": b, "slope": slope}
        terms = _over_cells(mesh, data, lambda s: dot(times(s.at(k), s.at(b)), s.at(slope)), cells)
        known += terms[:2].sum(axis=1)
    adjoint = homogeneous(darcy, chosen, _formula(mesh, [kernel.phi], kernel.weight))
    return Goal(request, adjoint, known[0], known[1], spill=kernel.psi_integral)


def _over_cells(
    mesh: BaseMesh, data: dict[str, Field], integrand: integrate.Integrand, cells: np.ndarray
) -> np.ndarray:
    batches = cover(mesh, data, 0, 1e-13, cells, effort=4, squared=False)
    return np.array(integrate._by_cell(mesh, batches, data, integrand))
