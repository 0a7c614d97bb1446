"""Fields that are singular at one point, from which fundamental solutions are made.

Distances from the pole are measured by the inverse of the permeability's tensor A, so that
rho^2 = (x - x0).A^-1 (x - x0). These fields bound themselves far more sharply than interval
arithmetic on their formulas could.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._mesh.base import BaseMesh
from ..._mesh.geometry import Positions, times
from .bounds import Bounds, bounds
from .enclosure import BoxExtent, Extent
from .field import Field

# The measure of the unit sphere, by the dimension of its space.
SPHERE = {1: 2.0, 2: 2 * np.pi, 3: 4 * np.pi}


class Fold(NamedTuple):
    """A plane through a pole, beyond which the tensor is another.

    There an offset d is first moved by  shift * (normal . d),  and then measured as on this side.
    So rho is continuous across the plane.
    """

    normal: np.ndarray
    shift: np.ndarray


@dataclass(frozen=True, eq=False)
class Pole:
    """A point, and the way in which distances from it are measured.

    Attributes:
        point: Its position, relative to the mesh's origin.
        tensor: The matrix A.
        dim: The dimension of the space around it. On the axis of a body of revolution that is 3.
        length: In 2D, the distance at which the logarithm is zero.
        fold: The interface on which it lies, if the two sides have unlike tensors. Every subcell
            must then lie on one side.
    """

    mesh: BaseMesh
    point: np.ndarray
    tensor: np.ndarray
    dim: int
    length: float = 1.0
    fold: Fold | None = None

    @cached_property
    def to_isotropic(self) -> np.ndarray:
        """The matrix that takes x - x0 to coordinates in which rho is the plain distance."""
        return np.linalg.inv(np.linalg.cholesky(self.tensor))

    @cached_property
    def _on_both_sides(self) -> np.ndarray:
        """That matrix, and the one that holds beyond any fold."""
        beyond = self.to_isotropic
        if self.fold:
            beyond = beyond + np.outer(beyond @ self.fold.shift, self.fold.normal)
        return np.array([self.to_isotropic, beyond])

    @cached_property
    def stretch(self) -> float:
        """The largest ratio of a plain distance to rho."""
        return float(1 / np.linalg.svdvals(self._on_both_sides).min())

    @cached_property
    def squeeze(self) -> float:
        """The largest ratio of rho to a plain distance."""
        return float(np.linalg.svdvals(self._on_both_sides).max())

    def offset(self, x: np.ndarray) -> np.ndarray:
        """The vectors x - x0, for positions that are indexed [axis, ...]."""
        return np.asarray(x - self.point.reshape(-1, *[1] * (x.ndim - 1)))

    def isotropic(self, x: np.ndarray) -> np.ndarray:
        return self._by_side(self._on_both_sides, self.offset(x))

    def direction(self, offset: np.ndarray) -> np.ndarray:
        """The vectors A^-1 (x - x0), which are rho times the gradient of rho."""
        return self._by_side(self._on_both_sides.mT @ self._on_both_sides, offset)

    def _by_side(self, matrices: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Each offset times the matrix of its side of the fold."""
        on_this_side = np.tensordot(matrices[0], offset, axes=1)
        if not self.fold:
            return on_this_side
        is_beyond = np.tensordot(self.fold.normal, offset, axes=1) > 0
        return np.where(is_beyond, np.tensordot(matrices[1], offset, axes=1), on_this_side)

    def distance(self, x: np.ndarray) -> np.ndarray:
        """The distances rho, kept just above zero."""
        return np.asarray(np.linalg.norm(self.isotropic(x), axis=0).clip(1e-40 * self.length))

    def radial(self, power: int, distance: np.ndarray) -> np.ndarray:
        """The function rho^-power. For the power zero it is -ln(rho / length)."""
        return np.asarray(distance**-power if power else -np.log(distance / self.length))

    def core_integral(
        self, radius: np.ndarray, dim: int, exponent: int, logarithms: int = 0
    ) -> np.ndarray:
        """A bound on the integral of rho^exponent |ln(rho / length)|^logarithms near the pole.

        It is taken within the radius, over a cell or facet of the given dimension, with the
        measure's weight. A facet may be curved enough to double its area.
        """
        mesh = self.mesh
        factor = SPHERE[dim] * self.stretch**dim * (2 if dim < mesh.cell.dim else 1)
        if self.dim > mesh.cell.dim:  # On the axis, the radius r is at most a multiple of rho.
            factor, exponent = factor * 2 * np.pi * self.stretch, exponent + 1
        elif mesh.axisymmetric:
            factor = factor * 2 * np.pi * (self.point[0] + mesh.origin[0] + self.stretch * radius)
        power = dim + exponent
        logarithm = np.abs(np.log(radius.clip(1e-300) / self.length)) + logarithms / power
        return np.asarray(factor * radius**power / power * logarithm**logarithms)

    def range_on(self, extent: Extent) -> "Distances":
        """How near to the pole, and how far from it, some subcells lie."""
        if isinstance(extent, BoxExtent):
            return _on_boxes(self.isotropic(extent.net), extent.widening)
        assert extent.reaches is not None
        hull = self.isotropic(extent.hull - self.mesh.origin[:, None, None])
        return _on_simplices(hull, extent.reaches)


@dataclass(frozen=True)
class Distances:
    """Limits on rho, by subcell.

    Each disc lies on a complex line c + z v with a real direction v. There rho^2 has two conjugate
    zeros at the distance |c| / |v|, and so |rho| differs from |c| by at most |z| |v|.

    Attributes:
        start: The least rho at the centre c of a disc.
        least, most: Limits on |rho| on each disc, indexed [disc, subcell].
    """

    nearest: np.ndarray
    middle: np.ndarray
    farthest: np.ndarray
    start: np.ndarray
    least: np.ndarray
    most: np.ndarray


def _on_hull(hull: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least, the middle and the largest distance from zero of points [axis, point, subcell]."""
    centre = hull.mean(axis=1)
    middle = np.linalg.norm(centre, axis=0).clip(1e-300)
    nearest = (hull * (centre / middle)[:, None]).sum(axis=0).min(axis=0).clip(0)
    # On a tiny subcell, rounding could put the two ends in the wrong order.
    farthest = _longest(hull)
    return np.minimum(nearest, farthest), middle, np.maximum(nearest, farthest)


def _longest(vectors: np.ndarray) -> np.ndarray:
    """For each subcell, the greatest length of vectors that are indexed [axis, ..., subcell]."""
    squares = (vectors**2).sum(axis=0)
    return np.sqrt(squares.reshape(-1, squares.shape[-1]).max(axis=0))


def _on_simplices(vertices: np.ndarray, reaches: np.ndarray) -> Distances:
    nearest, middle, farthest = _on_hull(vertices)
    moved = reaches[:, None] * _longest(vertices - vertices.mean(axis=1, keepdims=True))
    least = (middle - moved).clip(0)
    return Distances(nearest, middle, farthest, start=middle, least=least, most=middle + moved)


def _on_boxes(net: np.ndarray, widening: np.ndarray) -> Distances:
    """Along each axis a box's map is c + z v + z^2 w, with z from -1 to 1. If straight, w is 0."""
    nearest, middle, farthest = _on_hull(net.reshape(len(net), -1, net.shape[-1]))
    slope, bend = np.zeros((2, len(nearest)))
    for axis in range(1, net.ndim - 1):
        along = np.moveaxis(net, axis, 0)
        slope = np.maximum(slope, _longest(along[-1] - along[0]) / 2)
        if len(along) == 3:
            bend = np.maximum(bend, _longest(along[0] - 2 * along[1] + along[2]) / 4)
    moved, bent = widening[:, None] * slope, widening[:, None] ** 2 * bend
    most = farthest + moved + bent
    least_squared = (nearest - moved).clip(0) ** 2 - 2 * most * bent
    least = np.sqrt(least_squared.clip(0))
    return Distances(nearest, middle, farthest, start=nearest, least=least, most=most)


@dataclass(frozen=True, eq=False, kw_only=True)
class Singular(Field):
    """A field with a pole. It has no entries, and a subclass gives its values and its bounds."""

    pole: Pole

    def __getstate__(self) -> dict[str, object]:
        return vars(self)

    @cached_property
    def table(self) -> None:
        return None

    @cached_property
    def varying(self) -> np.ndarray:
        return np.broadcast_to(True, self.mesh.size)

    @cached_property
    def axes(self) -> set[int]:
        return set(range(self.mesh.cell.dim))

    @property
    def is_formula(self) -> bool:
        return False

    def bounds(self, parent: np.ndarray, extent: Extent) -> Bounds:
        """Bounds on some subcells, with `value` as the size against which errors count."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class Radial(Singular):
    """The function `Pole.radial` of one power."""

    power: int

    def at(self, parent: np.ndarray, mapping: Positions) -> np.ndarray:
        return self.pole.radial(self.power, self.pole.distance(mapping.x))

    def bounds(self, parent: np.ndarray, extent: Extent) -> Bounds:
        pole, rho = self.pole, self.pole.range_on(extent)
        with np.errstate(all="ignore"):
            high = pole.radial(self.power, rho.nearest)
            low = pole.radial(self.power, rho.farthest)
            middle = np.abs(pole.radial(self.power, rho.middle))
            if self.power:
                return Bounds(high, np.abs(high - low), middle, disc=rho.least**-self.power)
            # The logarithm's series about a disc's centre is bounded by that of -ln(1 - t).
            size = np.fmax(high, -low)
            disc = np.fmin(size - np.log(rho.least / rho.start), np.inf)
        return Bounds(size, np.abs(high - low), value=middle + 1, disc=disc)


def radial(pole: Pole, power: int) -> Radial:
    """The field rho^-power, or for the power zero -ln(rho / length)."""
    return Radial("point", pole.mesh, np.zeros(1), pole=pole, power=power)


@dataclass(frozen=True, eq=False, kw_only=True)
class ContrastForce(Singular):
    """The field C grad G, for the fundamental solution G and a formula C that is zero at the pole.

    Attributes:
        strength: The factor in grad G = -strength A^-1 (x - x0) / rho^dim.
    """

    contrast: Field
    strength: float

    def at(self, parent: np.ndarray, mapping: Positions) -> np.ndarray:
        pole = self.pole
        direction = pole.direction(pole.offset(mapping.x))
        slope = -self.strength * direction / pole.distance(mapping.x) ** pole.dim
        return times(self.contrast.unchecked(parent, mapping), slope)

    def bounds(self, parent: np.ndarray, extent: Extent) -> Bounds:
        pole, rho = self.pole, self.pole.range_on(extent)
        (contrast,) = bounds(self.contrast, parent, extent)
        factor = self.strength * pole.squeeze
        with np.errstate(all="ignore"):
            size = np.fmin(contrast.size * factor * rho.nearest ** (1.0 - pole.dim), np.inf)
            on_discs = factor * rho.most / rho.least**pole.dim
            disc = np.fmin(contrast.disc * on_discs, np.inf)
        return Bounds(size, width=2 * size, value=size, disc=disc)

    def core_norm(self, parent: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """A bound on its L2 norm within these distances of the pole."""
        pole = self.pole
        slope = slope_at_pole(self.contrast, pole, parent, radius) * self.strength * pole.squeeze
        squared = pole.core_integral(radius, self.mesh.cell.dim, exponent=4 - 2 * pole.dim)
        return np.asarray(slope * np.sqrt(squared))


def slope_at_pole(field: Field, pole: Pole, parent: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """A number L such that a formula that vanishes at the pole is at most L rho within the radius.

    By Schwarz's lemma, its bound on a complex disc falls in proportion to the distance. The result
    is infinite where the formula is not analytic.
    """
    dim = pole.mesh.cell.dim
    centre = np.repeat((pole.point + pole.mesh.origin)[:, None], len(radius), axis=1)
    reach = pole.stretch * radius
    corners = np.array(list(product((-1, 1), repeat=dim))).T
    extent = Extent(
        hull=centre[:, None] + corners[..., None] * reach,
        centre=centre,
        radius=np.broadcast_to(reach, (dim, 1, len(radius))),
    )
    return np.asarray(bounds(field, parent, extent)[0].disc[0] / radius)
