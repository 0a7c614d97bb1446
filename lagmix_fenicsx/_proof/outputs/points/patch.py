"""The cells around a point in which the fundamental solution is taken off, with their data.

Any set of cells gives a true interval, if it holds those that touch the point. A wide one gives a
smooth adjoint. It stops at other materials, in which the fundamental solution is a poor guess.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from ...._mesh.base import INTERIOR, BaseMesh
from ...._mesh.geometry import CellGeometry, Points, holding
from ...._mesh.topology import components, neighbours
from ...._model.conditions import Condition
from ...._model.darcy import Darcy
from ...._model.fields import algebra, values
from ...._model.fields.expression import Scalar, coordinates, simplified
from ...._model.fields.field import Field, constant
from ...._model.fields.pole import ContrastForce, Pole, slope_at_pole
from ...._results import doubts
from ...._system.pickling import state_with
from .layers import layers_at
from .location import Location

# The patch reaches this many times as far as the cells that touch the point, and with constant data
# at least this share of the domain. Where the permeability varies, the adjoint has a body force in
# all the patch's cells, which is costly to integrate. Then the second number holds.
_REACH, _REACH_IF_VARYING, _SHARE_OF_DOMAIN = 3.0, 1.5, 0.2
# Where two polynomials agree at the pole to this share, they differ there only by rounding.
_SAME_VALUE = 1e-14
# A cell whose K at the pole is within this factor of a touching cell's has the same material. Any
# factor gives a true interval.
_SAME_MATERIAL = 2.0


class NoKernel(Exception):
    """The theory gives no interval at this point. The message says why."""


@dataclass(frozen=True)
class Patch:
    """The patch of a point, on the base mesh. Arrays start with the base cell.

    Attributes:
        permeability: The tensor K0, which is the cell's permeability at the pole.
        factor: K0 is this times the tensor of the pole's measure. Outside, both are zero.
        source, body_force: These data where they are constant, and elsewhere their values at the
            pole. On the axis, the force has no radial part.
        weighted_angle: The number M of docs/intervals.md: the sum, over the cells that touch the
            pole, of the factor times the cell's angle there. It is the flux of (x - x0) / rho^dim,
            times the factor.
        angle: The sum of those angles alone, in the coordinates in which the tensor is isotropic.
        has_radial_force: Whether the pole lies on the axis, and `body_force` had a radial part in
            some cell of the patch.
    """

    location: Location
    pole: Pole
    permeability: np.ndarray
    factor: np.ndarray
    source: np.ndarray
    body_force: np.ndarray
    weighted_angle: float
    angle: float
    has_radial_force: bool

    @cached_property
    def forced_velocity(self) -> np.ndarray:
        """The product K0 b."""
        return np.einsum("cij,cj->ci", self.permeability, self.body_force)

    @cached_property
    def permeability_numbers(self) -> np.ndarray:
        """A number from 1 that cells of one K0 share, or zero outside the patch."""
        return self._numbered(self.factor[:, None])

    @cached_property
    def data_numbers(self) -> np.ndarray:
        """The same for cells that also have one f and one K0 b."""
        return self._numbered(np.column_stack([self.factor, self.source, self.forced_velocity]))

    def _numbered(self, rows: np.ndarray) -> np.ndarray:
        cells = np.flatnonzero(self.factor)
        numbers = np.zeros(len(rows), dtype=np.int64)
        numbers[cells] = 1 + np.unique(rows[cells], axis=0, return_inverse=True)[1]
        return numbers

    def __getstate__(self) -> dict[str, object]:
        return state_with(self, "forced_velocity", "permeability_numbers", "data_numbers")

    @property
    def radius(self) -> float:
        """The distance of the pole from the axis, if the problem is axisymmetric."""
        return float(self.pole.point[0] + self.pole.mesh.origin[0])

    @property
    def is_ring(self) -> bool:
        """Whether the pole is a ring about the axis, near which the problem is almost plane."""
        return self.pole.mesh.axisymmetric and self.pole.dim == 2


def patch_around(darcy: Darcy, location: Location, one_force: bool = False) -> Patch:
    """The patch of a point. With `one_force`, it has the same constant body force all over."""
    mesh, touching = darcy.mesh, location.cells
    distances = np.linalg.norm(mesh.nodes - location.point, axis=2)
    reach = _REACH * distances[touching].max()
    if darcy.permeability.varies or mesh.axisymmetric:
        reach *= _REACH_IF_VARYING / _REACH
    if not darcy.varies:
        reach = max(reach, _SHARE_OF_DOMAIN * float(np.linalg.norm(mesh.extent)))

    if darcy.permeability.sampled and darcy.permeability.entries.ndim > 1:
        raise NoKernel(doubts.POINT_IN_TENSOR_FUNCTION)
    tensors = _matrices(_at_pole(darcy.permeability, location), mesh.cell.dim)
    tensor, fold, factor, fits = layers_at(location, tensors)
    if not fits[touching].all():
        raise NoKernel(doubts.UNLIKE_TENSORS)

    source = np.nan_to_num(_at_pole(darcy.source, location), posinf=0, neginf=0)
    body_force = np.nan_to_num(_at_pole(darcy.body_force, location), posinf=0, neginf=0)
    material = _materials(factor, touching) if darcy.permeability.sampled else factor
    candidates = fits & np.isin(material, factor[touching]) & (distances.mean(axis=1) <= reach)
    if one_force:
        candidates &= np.all(body_force == body_force[touching[0]], axis=1)
        candidates &= ~darcy.body_force.varying & ~darcy.permeability.varying
    candidates &= ~_behind_a_wall(mesh, location, candidates)
    candidates[touching] = True
    inside = _reached(mesh, location, candidates, material)

    is_on_axis = mesh.axisymmetric and location.point[0] + mesh.origin[0] == 0
    if is_on_axis and tensors[touching, 0, 1].any():
        raise NoKernel(doubts.SKEW_TENSOR_ON_AXIS)
    has_radial_force = is_on_axis and bool(body_force[inside, 0].any())
    if is_on_axis:  # A radial force has no one value there, since it turns with the body.
        body_force = body_force * [0, 1]
    dim = 3 if is_on_axis else mesh.cell.dim
    pole = Pole(mesh, location.point, tensor, dim=dim, length=reach, fold=fold)
    own_tensors = tensors[touching] / factor[touching, None, None]
    angles = _angles(location, pole, own_tensors)
    volumes = np.linalg.det(own_tensors) * (own_tensors[:, 0, 0] if is_on_axis else 1)
    return Patch(
        location=location,
        pole=pole,
        factor=np.where(inside, factor, 0.0),
        permeability=np.where(inside[:, None, None], tensors, 0.0),
        source=source,
        body_force=body_force,
        weighted_angle=float(factor[touching] @ (angles * np.sqrt(volumes))),
        angle=float(angles.sum()),
        has_radial_force=has_radial_force,
    )


def _at_pole(field: Field, location: Location) -> np.ndarray:
    """For each base cell, the value that its own number or formula has at the pole."""
    if field.table is not None:
        return np.asarray(field.table[field.rows])
    if field.sampled:
        return _polynomials_at_pole(field, location)
    rows, examples, row_of = np.unique(field.rows, return_index=True, return_inverse=True)
    x = np.broadcast_to(location.point[:, None, None], (location.mesh.cell.dim, 1, len(rows)))
    values = field.unchecked(examples, Points(x))[..., 0, :]
    return np.asarray(np.moveaxis(values, -1, 0)[row_of])


def _polynomials_at_pole(field: Field, location: Location) -> np.ndarray:
    """The same for a Function, which has another polynomial in each cell.

    K less its value must vanish at the pole, whichever cell's polynomial it is. For the other data
    any number serves in a cell that does not touch the pole, and one number makes the fewest seams.
    """
    mesh, touching = location.mesh, location.cells
    x = np.broadcast_to(location.point[:, None, None], (mesh.cell.dim, 1, mesh.size))
    values = np.moveaxis(field.unchecked(mesh.parent, Points(x))[..., 0, :], -1, 0)
    first = values[touching[0]]
    gaps = np.abs(values - first).reshape(mesh.size, -1).max(axis=1)
    if field.definite:
        takes_first = gaps <= _SAME_VALUE * np.abs(first).max()
    else:
        takes_first = gaps <= _SAME_VALUE * max(np.abs(first).max(), field.typical)
        takes_first |= ~np.isin(mesh.parent, touching)
    values[takes_first] = first
    return values


def _materials(factor: np.ndarray, touching: np.ndarray) -> np.ndarray:
    """Where K is a Function, each cell's factor, or that of a touching cell if it is close."""
    material = factor.copy()
    for own in np.unique(factor[touching]):
        material[(own / _SAME_MATERIAL <= factor) & (factor <= own * _SAME_MATERIAL)] = own
    return material


def _matrices(values: np.ndarray, dim: int) -> np.ndarray:
    return values if values.ndim == 3 else values[:, None, None] * np.eye(dim)


def _heights(mesh: BaseMesh, cells: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each facet of some cells: how far the point lies inside its plane, and its distance."""
    cell = mesh.cell
    middles = cell.vertices[cell.facets].mean(axis=1)
    mapping = CellGeometry(cell, mesh.nodes[cells], middles)
    normals = mapping.area_vector(cell.normals.T[..., None])
    offsets = mapping.x - point[:, None, None]
    heights = (offsets * normals).sum(axis=0) / np.linalg.norm(normals, axis=0)
    return heights.T, np.linalg.norm(offsets, axis=0).T


def _behind_a_wall(mesh: BaseMesh, location: Location, candidates: np.ndarray) -> np.ndarray:
    """The cells that are close to the point, but parted from it by a boundary."""
    cells = np.flatnonzero(candidates)
    heights, distances = _heights(mesh, cells, location.point)
    sizes = np.ptp(mesh.nodes[cells], axis=1).max(axis=1, keepdims=True)
    facing = (mesh.boundary[cells] != INTERIOR) & (heights < -1e-9 * sizes) & (distances < sizes)
    behind = np.zeros(mesh.size, dtype=bool)
    behind[cells] = facing.any(axis=1)
    behind[cells[holding(mesh.cell, mesh.nodes[cells], location.point)[0]]] = True
    return behind


def _reached(
    mesh: BaseMesh, location: Location, candidates: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    """The candidates that can be reached from the point without passing into another material."""
    cells = np.flatnonzero(candidates)
    first, second = np.array(neighbours(mesh.cell, mesh.cells[cells])) // len(mesh.cell.facets)
    joined = factor[cells[first]] == factor[cells[second]]
    part = components(len(cells), first[joined], second[joined])
    inside = np.zeros(mesh.size, dtype=bool)
    inside[cells] = np.isin(part, part[np.searchsorted(cells, location.cells)])
    return inside


def _angles(location: Location, pole: Pole, tensors: np.ndarray) -> np.ndarray:
    """The angle or solid angle that each touching cell fills at the pole, by its own tensor.

    A cell's cone is the image under its Jacobian of the reference cell, as seen from the point.
    """
    cell = location.mesh.cell
    to_isotropic = np.linalg.solve(np.linalg.cholesky(tensors), location.jacobians())
    rays = (cell.vertices - location.reference[:, None]) @ to_isotropic.mT
    rays /= np.linalg.norm(rays, axis=2, keepdims=True).clip(1e-300)
    angles = np.zeros(len(location.cells))
    for side, part in product(range(len(cell.facets)), cell.facet_parts):
        corners = rays[:, cell.facets[side][part]]
        cosines = np.sum(corners * np.roll(corners, 1, axis=1), axis=(1, 2))
        sine = np.abs(np.linalg.det(corners))
        if cell.dim == 3:  # This is the formula of Van Oosterom and Strackee.
            angle = 2 * np.arctan2(sine, 1 + cosines)
        elif pole.dim == 3:  # A wedge that turns about the axis sweeps a zone of the sphere.
            angle = 2 * np.pi * np.abs(corners[:, 0, 1] - corners[:, 1, 1])
        else:
            angle = np.arctan2(sine, cosines / 2)
        angles += angle * ~location.on_facets[:, side]
    return angles


def strength(patch: Patch) -> float:
    """The factor that gives the fundamental solution a total outflow of 1."""
    return 1 / (patch.weighted_angle * (2 * np.pi * patch.radius if patch.is_ring else 1))


def ring_factor(patch: Patch) -> Field:
    """The factor r0 / r. With it, a plane flux has no divergence in a body of revolution."""
    mesh = patch.pole.mesh
    formula = patch.radius / coordinates()[0]
    return Field("r0/r", mesh, values.entries([formula] * len(mesh.regions.labels)))


def less_level(condition: Condition | None, level: float) -> Condition | None:
    """The condition for the pressure less a level, which is small beside a large ambient value."""
    if condition is None or condition.value is None or not condition.relative_to(level):
        return condition
    shift = constant(condition.value.name, condition.value.mesh, -level)
    return replace(condition, value=algebra.total(shift, condition.value))


def boundary_data(darcy: Darcy, condition: Condition | None) -> dict[str, Field]:
    """The data of a condition that lets something through, under the names that a batch needs."""
    if condition is None or condition.is_sealed:
        return {}
    data = {"datum": darcy.bounding_field(condition)}
    return data | {"h": condition.transfer} if condition.transfer else data


def less_value_at_pole(field: Field, at_pole: np.ndarray) -> Field:
    """A formula less its own value at the pole, which is given for each base cell."""
    if field.sampled:
        return algebra.total(field, Field(field.name, field.mesh, -at_pole, by_cell=True))
    by_row = np.zeros(field.entries.shape)
    by_row[field.rows] = at_pole
    pairs = zip(field.entries.flat, by_row.ravel().tolist(), strict=True)
    entries = values.entries([simplified(formula - value) for formula, value in pairs])
    return replace(field, entries=entries.reshape(field.entries.shape))


def may_be_nonzero(field: Field) -> np.ndarray:
    """The base cells in which a field is not known to be zero."""
    if field.sampled:
        return np.ones(field.mesh.size, dtype=bool)
    rows = field.entries.reshape(len(field.entries), -1)
    is_zero = [all(isinstance(entry, float) and entry == 0 for entry in row) for row in rows]
    return np.asarray(~np.array(is_zero)[field.rows])


def contrast_force(darcy: Darcy, patch: Patch) -> ContrastForce | None:
    """The adjoint's body force (K^-1 K0 - 1) grad G, unless that is zero."""
    mesh, permeability = darcy.mesh, darcy.permeability
    inside = np.flatnonzero(patch.factor)
    if not patch.is_ring and not permeability.varying[inside].any():
        return None
    contrast = _of_function(darcy, patch) if permeability.sampled else _of_formulas(darcy, patch)
    return ContrastForce(
        "point", mesh, np.zeros(1), pole=patch.pole, contrast=contrast, strength=strength(patch)
    )


def _of_function(darcy: Darcy, patch: Patch) -> Field:
    """The field  ring K0 / K - 1, for a scalar Function K."""
    mesh, name = darcy.mesh, darcy.permeability.name
    at_pole = Field(name, mesh, patch.factor, by_cell=True)
    ratio = algebra.product(at_pole, algebra.reciprocal(darcy.permeability))
    if patch.is_ring:
        ratio = algebra.product(ring_factor(patch), ratio)
    return algebra.total(ratio, constant(name, mesh, -1))


def _of_formulas(darcy: Darcy, patch: Patch) -> Field:
    """The field  ring K^-1 K0 - 1, for numbers or formulas by region."""
    mesh, permeability = darcy.mesh, darcy.permeability
    inside = np.flatnonzero(patch.factor)
    ring: Scalar = patch.radius / coordinates()[0] if patch.is_ring else 1.0
    if not permeability.varies:
        rows = [values.entries([ring - 1]).reshape(())] * len(mesh.regions.labels)
    else:
        at_pole = np.zeros((len(permeability.entries), *patch.permeability.shape[1:]))
        at_pole[permeability.rows[inside]] = patch.permeability[inside]
        rows = [
            _contrast(formulas, tensor, ring)
            for formulas, tensor in zip(permeability.entries, at_pole, strict=True)
        ]
    return Field(permeability.name, mesh, np.stack(rows))


def _contrast(permeability: Scalar | np.ndarray, at_pole: np.ndarray, ring: Scalar) -> np.ndarray:
    """The formulas of  ring K^-1 K0 - 1, for the formulas of K in one region."""
    if not isinstance(permeability, np.ndarray):
        formula = ring * float(at_pole[0, 0]) / permeability - 1
        return values.entries([simplified(formula)]).reshape(())
    dim = len(permeability)
    minors = _cofactors(permeability)
    determinant = sum(permeability[0, j] * minors[0][j] for j in range(dim))
    formulas = []
    for i, j in np.ndindex(dim, dim):
        product = sum(minors[i][n] * float(at_pole[n, j]) for n in range(dim))
        formulas.append(simplified(ring * product / determinant - float(i == j)))
    return values.entries(formulas).reshape(dim, dim)


def _cofactors(m: np.ndarray) -> list[list[Scalar]]:
    if len(m) == 2:
        return [[m[1, 1], -m[1, 0]], [-m[0, 1], m[0, 0]]]
    rest = ((1, 2), (2, 0), (0, 1))
    return [[m[a, c] * m[b, d] - m[a, d] * m[b, c] for c, d in rest] for a, b in rest]


def is_smooth_at_pole(darcy: Darcy, patch: Patch) -> bool:
    """Whether a formula for the permeability has no jump or kink at the pole."""
    force, cells = contrast_force(darcy, patch), patch.location.cells
    if force is None:
        return True
    radius = np.full(len(cells), 1e-9 * darcy.mesh.extent.max())
    return bool(np.isfinite(slope_at_pole(force.contrast, patch.pole, cells, radius)).all())
