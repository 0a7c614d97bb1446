"""Parts of cells or facets under one rule, called subcells, with bounds on its error."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._mesh import revolution
from ..._mesh.base import BaseMesh
from ..._mesh.distributed import Mesh
from ..._mesh.geometry import CellGeometry, dot
from ..fields.field import Field
from ..fields.pole import Singular
from .accuracy import GEOMETRY
from .rules import Rule

# A base mesh, or the local cells of one of its refinements.
type Cells = BaseMesh | Mesh
type CellIndex = slice | np.ndarray


def inverse_of(name: str) -> str:
    """The name under which a batch knows the inverse of a positive definite datum."""
    return f"1/{name}"


@dataclass(frozen=True)
class Batch:
    """Subcells with rules of one degree. A cell may appear several times.

    The subcells at a pole form its *core*. They do not overlap, and lie in one ball, whose radius
    they all get from `Subdivision._core`. Each is paid for by bounding its integrand by a constant
    times a function of the distance, and integrating that over the whole ball. Only the constant
    differs between them. So the largest of their bounds covers all of them, and no sum is needed.

    Attributes:
        size: For each datum, a bound on its norm in each subcell. The inverse of a positive
            definite datum goes by `inverse_of` its name.
        error: For each datum, the quadrature error that it causes, as a share of that bound.
        rounded: For a formula that loses digits, the part of `error` that is its rounding.
        unbounded: For each datum, the subcells on which no bound was found. Their size is zero.
        fraction: The width of each subcell, as a share of its cell's.
        least_determinant: A lower bound on the Jacobian's determinant; infinite in affine cells.
        largest: For each datum, a closer bound on its norm than `size`, which may be infinite.
        widest: The largest width of each subcell along any axis, as a share of its cell's.
        core: For a subcell at the pole of a singular datum, the distance from the pole within which
            it lies, and for any other zero. Singular data are zero on such a subcell, and the
            caller must pay for them.
    """

    mesh: Cells
    cells: CellIndex
    side: int | None
    rule: Rule
    affine: bool
    size: dict[str, np.ndarray] = field(default_factory=dict)
    error: dict[str, np.ndarray] = field(default_factory=dict)
    rounded: dict[str, np.ndarray] = field(default_factory=dict)
    unbounded: dict[str, np.ndarray] = field(default_factory=dict)
    fraction: np.ndarray | float = 1.0
    least_determinant: np.ndarray | float = np.inf
    largest: dict[str, np.ndarray] = field(default_factory=dict)
    widest: np.ndarray | float = 1.0
    core: np.ndarray | float = 0.0

    @property
    def exact(self) -> bool:
        """Whether the integrands are polynomials, which the rule integrates exactly."""
        return not self.error

    @cached_property
    def parent(self) -> np.ndarray:
        return np.asarray(self.mesh.parent[self.cells])

    @cached_property
    def mapping(self) -> CellGeometry:
        nodes = self.mesh.nodes[self.cells]
        return CellGeometry(self.mesh.base.cell, nodes, self.rule.points, self.affine)

    @cached_property
    def area(self) -> np.ndarray:
        """On a facet, the outward normal times the area element."""
        return self.mapping.area_vector(self.mesh.base.cell.normals[self.side])

    @cached_property
    def normal(self) -> np.ndarray:
        """On a facet, the outward unit normal."""
        return np.asarray(self.area / self.jacobian_measure)

    @cached_property
    def jacobian_measure(self) -> np.ndarray:
        """The volume or area element."""
        return np.abs(self.mapping.det) if self.side is None else np.sqrt(dot(self.area, self.area))

    @cached_property
    def density(self) -> np.ndarray:
        """The measure of integration, for each unit of the reference cell's or facet's."""
        return revolution.weighted(self.mesh.base, self.mapping, self.jacobian_measure)

    @cached_property
    def dx(self) -> np.ndarray:
        return np.asarray(self.rule.weights * self.density)

    def at(self, datum: Field) -> np.ndarray:
        """A datum's values, indexed [component..., point, subcell]."""
        if datum not in self._values:
            values = datum.at(self.parent, self.mapping)
            if isinstance(datum, Singular):
                values = np.where(self.core, 0.0, values)
            self._values[datum] = values
        return self._values[datum]

    def rounding(self, datum: Field) -> np.ndarray | float:
        """How far the values of a datum from Python may be off. A formula's is part of `error`.

        That of a Function follows its size in the whole cell, and that of a gradient the size of
        its Function. So it may exceed the share of each sum that is allowed for rounding.
        """
        return datum.rounding_at(self.parent, self.mapping) if datum.rounding else 0.0

    @cached_property
    def _values(self) -> dict[Field, np.ndarray]:
        return {}

    def integral(self, values: np.ndarray | float) -> np.ndarray:
        """The integral of a scalar over each subcell."""
        return dot(self.dx, np.broadcast_to(values, self.dx.shape))

    def norm(self, values: np.ndarray | float) -> np.ndarray:
        """The plain L2 norm of a scalar or a vector over each subcell."""
        square = dot(values, values) if np.ndim(values) == 3 else np.square(values)  # type: ignore[arg-type]
        return np.sqrt(self.integral(square))

    def quadrature_error(self, *names: str) -> np.ndarray | float:
        """A number s such that the rule integrates these data times v w to s ||v|| ||w||.

        Here v and w are polynomials, or the gradients and velocities that the Jacobian maps.
        """
        if self.exact:
            return 0.0
        names = (*names, GEOMETRY)
        size = np.prod([self.size[name] for name in names], axis=0)
        return np.asarray(size * sum(self.error[name] for name in names))

    def unseen(self, name: str, converged: float) -> np.ndarray | float:
        """How far a datum may stray between the points, on subcells whose error exceeds a share."""
        if self.exact:
            return 0.0
        error = self.error[name] - self.rounded.get(name, 0.0)
        return np.asarray(self.size[name] * np.where(error > converged, error, 0))

    def add(self, totals: np.ndarray, values: np.ndarray | float) -> None:
        """Add the values of the subcells to those of their cells."""
        if self.rule.points.ndim == 2:
            totals[self.cells] += values
        else:
            np.add.at(totals, np.asarray(self.cells), values)

    def lower(self, least: np.ndarray, values: np.ndarray | float) -> None:
        """Lower the value of each cell to the least value of its subcells."""
        np.minimum.at(least, np.asarray(self.cells), values)
