"""Both solutions at the points of a batch of cells or facets.

Fields are indexed [component..., point, cell], and pressures are relative to the reference.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._mesh import revolution
from .._mesh.geometry import condition_of_determinant, dot, inverse, times
from .._model.conditions import Condition, Contact, Transfer
from .._model.discrete.solved import Solved
from .._model.quadrature.batch import Batch, inverse_of
from .._model.quadrature.rules import Basis

# The rounding of a pressure that is evaluated from its nodal values, as a share of the largest.
NODAL_ROUNDING = 16 * np.finfo(float).eps
# The rounding of the Jacobian's determinant and inverse, as a share of the sizes of their terms.
_JACOBIAN_ROUNDING = 4 * np.finfo(float).eps


class Names(NamedTuple):
    """The names under which a batch knows one problem's data. All problems share K and h."""

    load: str  # The source in a cell, and the condition's datum on a facet.
    force: str
    ambient: str


# A batch for an adjoint may also hold the data of the primal problem.
OWN = Names(load="load", force="force", ambient="ambient")
PRIMAL = Names(load="primal load", force="primal force", ambient="primal ambient")


class QuadratureErrors(NamedTuple):
    """Bounds on the quadrature errors of three squared norms, by subcell."""

    lagrange: np.ndarray | float
    mixed: np.ndarray | float
    difference: np.ndarray | float


class Sample:
    """The solutions and the data of one problem, on a batch that knows those under some names."""

    def __init__(self, solved: Solved, batch: Batch, names: Names = OWN):
        self.batch, self.rule, self.cells = batch, batch.rule, batch.cells
        # The factors of Lagrange's velocity: its coefficient, and what is taken off its polynomial.
        self._coefficient, self._subtracted = "K", names.force
        self._solved, self._loads, self._discrete = solved, solved.loads, solved.discrete
        self._darcy, self._bases = solved.darcy, solved.discrete.bases

    def product(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The integral of v.K^-1 w over each subcell."""
        return self.batch.integral(dot(first, times(self.resistance, second)))

    def energy(self, velocity: np.ndarray) -> np.ndarray:
        """The integral of v.K^-1 v over each subcell."""
        return self.product(velocity, velocity)

    @property
    def permeability(self) -> np.ndarray:
        return self.batch.at(self._darcy.permeability)

    @cached_property
    def resistance(self) -> np.ndarray:
        return inverse(self.permeability)

    @cached_property
    def source(self) -> np.ndarray:
        """The source, less what was taken off it to balance an unanchored piece."""
        surplus = self._loads.surplus[self._discrete.piece[self.cells]]
        return np.asarray(self.batch.at(self._darcy.source) - surplus)

    @cached_property
    def pressure_lagrange(self) -> np.ndarray:
        return self.rule.evaluate(self._bases.nodal, self._solved.pressure_lagrange[self.cells])

    def pressure_plus(self, offset: float) -> np.ndarray:
        """Lagrange's pressure plus a number. That is added first, so a small sum has its digits."""
        nodal = self._solved.pressure_lagrange[self.cells] + offset
        return self.rule.evaluate(self._bases.nodal, nodal)

    def rounding_of_pressure(self, offset: float = 0.0) -> np.ndarray:
        """An estimate of the rounding of `pressure_plus` on each subcell."""
        nodal = self._solved.pressure_lagrange[self.cells]
        return np.asarray(NODAL_ROUNDING * np.abs(nodal + offset).max(axis=1))

    @cached_property
    def pressure_mixed(self) -> np.ndarray:
        return self.rule.evaluate(self._bases.modal, self._solved.pressure_mixed[self.cells])

    def gradient(self, basis: Basis, nodal: np.ndarray) -> np.ndarray:
        """The gradient of a Lagrange function with these values at each cell's nodes."""
        on_reference = self.rule.evaluate(basis, nodal - nodal[:, :1])
        return times(self.batch.mapping.cofactor / self.batch.mapping.det, on_reference)

    def against_gradients(self, velocity: np.ndarray) -> np.ndarray:
        """The integrals of v.grad w for each Lagrange basis function w, by cell and function."""
        mapping = self.batch.mapping
        pulled = times(mapping.cofactor.swapaxes(0, 1) * np.sign(mapping.det), velocity)
        pulled = revolution.weighted(self._darcy.mesh, mapping, pulled)
        weighted = self.rule.table(self._bases.gradient) * self.rule.weights
        return np.asarray(np.tensordot(pulled, weighted, axes=([0, 1], [0, 1])))

    @cached_property
    def slope(self) -> np.ndarray:
        """The gradient of Lagrange's pressure."""
        return self.gradient(self._bases.gradient, self._solved.pressure_lagrange[self.cells])

    @cached_property
    def force(self) -> np.ndarray | None:
        """The body force, unless these cells have none."""
        forced = self._loads.forced[self.cells]
        return self.batch.at(self._darcy.body_force) * forced if forced.any() else None

    @cached_property
    def velocity_lagrange(self) -> np.ndarray:
        net_slope = self.slope if self.force is None else self.slope - self.force
        return times(-self.permeability, net_slope)

    def _pulled_back(self) -> np.ndarray:
        return self.rule.evaluate(self._bases.velocity, self._solved.velocity_mixed[self.cells])

    @cached_property
    def velocity_mixed(self) -> np.ndarray:
        return times(self.batch.mapping.jacobian / self.batch.mapping.det, self._pulled_back())

    @cached_property
    def energy_lagrange(self) -> np.ndarray:
        return self.energy(self.velocity_lagrange)

    @cached_property
    def energy_mixed(self) -> np.ndarray:
        return self.energy(self.velocity_mixed)

    @cached_property
    def difference(self) -> np.ndarray:
        return np.asarray(self.velocity_mixed - self.velocity_lagrange)

    @cached_property
    def divergence_mixed(self) -> np.ndarray:
        mesh, mapping = self._darcy.mesh, self.batch.mapping
        velocity = self._solved.velocity_mixed[self.cells]
        plane = self.rule.evaluate(self._bases.divergence, velocity) / mapping.det
        if not mesh.axisymmetric:
            return np.asarray(plane)
        return revolution.divergence(mesh, mapping, plane, radial_velocity=self.velocity_mixed[0])

    @cached_property
    def outflow_mixed(self) -> np.ndarray:
        """On a boundary facet, what the mixed solution passes to the boundary's condition.

        That is the velocity's normal component, plus the source of any seam on the facet.
        """
        normal = np.tensordot(
            self._darcy.mesh.cell.normals[self.batch.side], self._pulled_back(), 1
        )
        outflow = normal * self._discrete.orientation[self.cells] / self.batch.jacobian_measure
        if self._loads.seam_loads:
            outflow = outflow + self._loads.seam_loads.source_met(self.batch)
        return np.asarray(outflow)

    def boundary_value(self, condition: Condition) -> np.ndarray:
        """On a facet, a condition's flux, or its pressure or ambient value less the reference."""
        values = self._darcy.boundary_values(condition, self.batch)
        return np.asarray(values - condition.relative_to(self._loads.reference_pressure))

    @cached_property
    def net_slope_norm(self) -> np.ndarray:
        """A bound on the L2 norms of the parts of grad p_L - b that quadrature treats apart."""
        batch, name = self.batch, self._subtracted
        if self.force is None:
            return batch.norm(self.slope)
        apart = batch.norm(self.slope) + batch.size[name] * batch.norm(1.0)
        return np.where(batch.error[name] > 0, apart, batch.norm(self.slope - self.force))

    def squared_rounded_velocity(self) -> np.ndarray:
        """The squared norm of the velocity that the rounding of K, b and the Jacobian may add.

        The errors of quadrature hold a formula's rounding as a share of its largest entry. Under a
        tensor a small entry may matter more, so each counts here against its own directions. Even
        a constant tensor counts, since its inverse loses digits if its axes are oblique. So does
        the Jacobian's in a cell that is thin and oblique.
        """
        batch, permeability, force = self.batch, self._darcy.permeability, self._darcy.body_force
        mapping, is_tensor = batch.mapping, self.permeability.ndim > 2
        condition = condition_of_determinant(mapping.jacobian, mapping.det)
        share = _JACOBIAN_ROUNDING * condition.max(axis=0)
        if is_tensor or permeability.rounding:
            rounding = permeability.rounding_at(batch.parent, mapping)
            roots = _roots_of_diagonal(self.resistance)
            share = share + dot(roots, times(rounding, roots)).max(axis=0)
        norm = share * np.sqrt(np.maximum(self.energy_lagrange, self.energy_mixed).clip(0))
        if force.rounding or (is_tensor and force.is_formula):
            rounding = force.rounding_at(batch.parent, mapping)
            norm += batch.norm((_roots_of_diagonal(self.permeability) * rounding).sum(axis=0))
        return np.asarray(norm**2)

    @cached_property
    def lagrange_error_factor(self) -> np.ndarray:
        """The quadrature error of Lagrange's energy is this times the square of `net_slope_norm`.

        The error of b counts three times. Two are for b.K b, in which it stands twice. The third
        pays for half of the cross term of the squared difference; see `quadrature_errors`.
        """
        size, error = self.batch.size, self.batch.error
        total = error[self._coefficient] + error["geometry"] + 3 * error.get(self._subtracted, 0)
        return np.asarray(size[self._coefficient] * size["geometry"] * total)

    def quadrature_errors(self) -> QuadratureErrors:
        """Bounds on the quadrature errors of both energies and of the squared difference.

        The squared difference is the sum of the energies and of the cross term
        2 u_M.(grad p_L - b), in which K has cancelled. The Jacobians cancel in u_M.grad p_L too, so
        the rule integrates that exactly. What is left has only the error of b, and

            2 |u_M| |b|  <=  |K^-1| |u_M|^2 + |K| |b|^2.

        So each energy's quadrature error counts the error of b once more, and their sum covers the
        cross term.
        """
        batch = self.batch
        if batch.exact:
            return QuadratureErrors(lagrange=0.0, mixed=0.0, difference=0.0)
        size, error, resistance = batch.size, batch.error, inverse_of(self._coefficient)
        force_error = error.get(self._subtracted, 0)
        total = error[resistance] + error["geometry"] + force_error
        mixed = size[resistance] * size["geometry"] * total * batch.norm(self.velocity_mixed) ** 2
        lagrange = self.lagrange_error_factor * self.net_slope_norm**2
        difference = lagrange + mixed
        if batch.side is None:
            # With K and b constant, the squared difference is a polynomial over the determinant.
            for_constant_data = batch.quadrature_error() * self.energy(self.difference)
            difference = np.where(
                error[self._coefficient] + force_error > 0, difference, for_constant_data
            )
        return QuadratureErrors(lagrange=lagrange, mixed=mixed, difference=difference)


class TransferSample(Sample):
    """A transfer boundary, on which a velocity is its outflow, with the energy (u.n)^2 / h.

    Lagrange's outflow h (p_L - a) is, like its velocity in a cell, a coefficient times a polynomial
    less a datum. So the same bounds hold for the errors of quadrature.
    """

    def __init__(self, solved: Solved, batch: Batch, condition: Transfer, names: Names = OWN):
        super().__init__(solved, batch)
        self._coefficient, self._subtracted = "transfer", names.ambient
        self._transfer = batch.at(condition.transfer)
        if isinstance(condition, Contact):
            self.excess = self._loads.excess_on_contact(batch, solved.pressure_lagrange)
        else:
            self.excess = self.pressure_lagrange - self.boundary_value(condition)
        self.rounded_outflow: np.ndarray | None = None
        if condition.transfer.rounding:
            self.rounded_outflow = batch.rounding(condition.transfer) * np.abs(self.excess)

    def product(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.batch.integral(first * (1 / self._transfer * second))

    @cached_property
    def velocity_lagrange(self) -> np.ndarray:
        return np.asarray(self._transfer * self.excess)

    @cached_property
    def velocity_mixed(self) -> np.ndarray:
        return self.outflow_mixed

    @cached_property
    def net_slope_norm(self) -> np.ndarray:
        """A bound on the L2 norms of the parts of p_L - a that quadrature treats apart."""
        batch, name = self.batch, self._subtracted
        ambient = batch.size[name] + abs(self._loads.reference_pressure)
        apart = batch.norm(self.pressure_lagrange) + ambient * batch.norm(1.0)
        return np.where(batch.error[name] > 0, apart, batch.norm(self.excess))


def _roots_of_diagonal(matrix: np.ndarray) -> np.ndarray:
    """The square roots of a matrix field's diagonal as a vector field. A scalar gives one entry."""
    diagonal = matrix[None] if matrix.ndim == 2 else np.einsum("ii...->i...", matrix)
    return np.asarray(np.sqrt(np.abs(diagonal)))
