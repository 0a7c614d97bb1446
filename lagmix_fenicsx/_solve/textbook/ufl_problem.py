"""A problem in DOLFINx's own terms: Functions, UFL expressions, mesh tags and measures.

DOLFINx orients the basis on each facet by global vertex numbers. Our coefficients are those of the
reference cell's own basis, and Basix's transformations connect the two.
"""

from functools import cached_property

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from ..._model.conditions import Condition, FormData
from ..._model.discrete.solved import Loads
from ..._model.fields.evaluate import fold
from ..._model.fields.expression import Scalar
from ..._model.fields.field import Field
from ..._system.parallel import collective_errors, largest
from .. import jit
from ..terms import Terms, weighted


class UflProblem:
    """The data of a problem on its DOLFINx mesh. Pressures are relative to the reference.

    Attributes:
        x: The true coordinates.
        radius: The first of them, if the problem is axisymmetric.
        unit: A permeability between the extremes. K, f, q and h are divided by it, so that the
            systems are well scaled, and the velocity comes out in that unit.
        levels: The pressure of each floating boundary.
    """

    def __init__(self, loads: Loads):
        discrete = loads.discrete
        self.loads, self.discrete = loads, discrete
        self.darcy, self.mesh = loads.darcy, loads.mesh.dolfinx
        comm = discrete.mesh.comm
        squared_unit = largest(comm, discrete.scale) / largest(comm, 1 / discrete.scale)
        self.unit = float(np.sqrt(squared_unit))
        self.x = ufl.SpatialCoordinate(self.mesh) + self.constant(self.darcy.mesh.origin)
        self.radius = self.x[0] if self.darcy.mesh.axisymmetric else None
        self.levels: dict[Condition, fem.Constant] = {
            condition: self.constant(0.0) for condition in self.darcy.floating
        }

    def constant(self, value: float | np.ndarray) -> fem.Constant:
        """A number or an array on this mesh. Changing it needs no new compilation."""
        return fem.Constant(self.mesh, np.asarray(value, dtype=float))

    def by_cell(self, values: np.ndarray) -> fem.Function:
        """The Function that has one value in each local cell."""
        element = ("DG", 0, values.shape[1:]) if values.ndim > 1 else ("DG", 0)
        return from_cells(fem.functionspace(self.mesh, element), values.astype(float))

    def expression(self, field: Field) -> Expr:
        """A field as a UFL expression."""
        rows = field.rows[self.discrete.mesh.parent]
        if field.table is not None:
            return self.by_cell(field.table[rows])
        if field.sampled:
            return self._interpolated(field)
        formulas = [self._formula(entries) for entries in field.entries]
        value, row = formulas[0], self.by_cell(rows)
        for index, formula in enumerate(formulas):
            if formula != formulas[0]:
                value = ufl.conditional(ufl.eq(row, index), formula, value)
        return value

    def _formula(self, entries: Scalar | np.ndarray) -> Expr:
        """A scalar, vector or matrix of our formulas, in the coordinates of this mesh."""
        if isinstance(entries, np.ndarray):
            return ufl.as_tensor([self._formula(entry) for entry in entries])
        (formula,) = fold(
            [entries],
            constant=ufl.as_ufl,
            coordinate=lambda axis: self.x[axis],
            apply=lambda operator, *operands: operator(*operands),
        )
        return formula

    def _interpolated(self, field: Field) -> fem.Function:
        """A field that has no formula, as a polynomial in each cell."""
        mesh = self.discrete.mesh
        shape = field.entries.shape[1:] or None
        element = basix.ufl.element("DG", mesh.cell.name, self.discrete.order + 2, shape=shape)
        values = np.zeros((0, element.dim))
        with collective_errors(mesh.comm):
            if len(mesh.parent):
                mapping = mesh.mapping(slice(None), element.basix_element.points)
                values = np.moveaxis(field.at(mesh.parent, mapping), (-1, -2), (0, 1))
        return from_cells(fem.functionspace(self.mesh, element), values)

    @cached_property
    def facet_tags(self) -> dolfinx.mesh.MeshTags:
        """The index of each boundary facet's condition."""
        mesh = self.discrete.mesh
        index = np.zeros(len(mesh.base.boundaries.labels), dtype=np.int32)
        for number, condition in enumerate(self.darcy.conditions):
            index[list(condition.labels)] = number
        outer, dim = mesh.boundary >= 0, mesh.cell.dim
        facets = mesh.entities(dim - 1)[1][outer]
        self.mesh.topology.create_connectivity(dim - 1, dim)
        order = np.argsort(facets)
        tags = index[mesh.boundary[outer]]
        return dolfinx.mesh.meshtags(self.mesh, dim - 1, facets[order], tags[order])

    def facets(self, condition: Condition) -> np.ndarray:
        """The local facets that have a condition."""
        return np.asarray(self.facet_tags.find(self.darcy.conditions.index(condition)))

    def dx(self, degree: int) -> ufl.Measure:
        """The measure of the cells, with a rule of this degree."""
        plain = jit.with_rule(ufl.Measure("dx", self.mesh), self.darcy.mesh.cell.name, degree)
        return weighted(plain, self.radius)

    def ds(self, condition: Condition) -> ufl.Measure:
        """The measure of a condition's boundary."""
        number, degree = self.darcy.conditions.index(condition), 2 * self.discrete.order + 8
        plain = ufl.Measure("ds", self.mesh, number, {"quadrature_degree": degree}, self.facet_tags)
        return weighted(plain, self.radius)

    @cached_property
    def permeability(self) -> Expr:
        return self.expression(self.darcy.permeability)

    @cached_property
    def body_force(self) -> Expr:
        return self.expression(self.darcy.body_force)

    def exact_velocity(self) -> Expr:
        """The velocity of the exact pressure."""
        assert self.darcy.known.gradient is not None
        return self.permeability * (self.body_force - self.expression(self.darcy.known.gradient))

    def datum(self, condition: Condition) -> Expr:
        """A condition's pressure, flux or ambient value."""
        if condition in self.levels:
            return self.levels[condition]
        if condition.value is None:
            return ufl.dot(self.exact_velocity(), ufl.FacetNormal(self.mesh))
        shift = self.constant(condition.relative_to(self.loads.reference_pressure))
        return self.expression(condition.value) - shift

    def form_data(self, condition: Condition) -> FormData:
        """A condition's data for the weak forms, with all flows in our unit."""
        unit = self.constant(self.unit)
        value = self.datum(condition)
        if condition.holds_outflow:
            value = value / unit
        transfer = self.expression(condition.transfer) / unit if condition.transfer else None
        return FormData(value=value, transfer=transfer, ds=self.ds(condition))

    @cached_property
    def terms(self) -> Terms:
        """What the weak forms are written in."""
        darcy, discrete, unit = self.darcy, self.discrete, self.constant(self.unit)
        source = self.expression(darcy.source) - self.by_cell(self.loads.surplus[discrete.piece])
        return Terms(
            K=self.permeability / unit,
            b=self.body_force,
            f=source / unit,
            dx=self.dx(self.loads.degree),
            dx_source=self.dx(self.loads.degree + 10 * darcy.source.varies),
            boundaries=[(c, self.form_data(c)) for c in darcy.conditions if not c.is_sealed],
            radius=self.radius,
        )


def _orient(space: fem.FunctionSpace, coefficients: np.ndarray, inward: bool) -> np.ndarray:
    values = np.array(coefficients, order="C")
    if space.element.needs_dof_transformations:
        space.mesh.topology.create_entity_permutations()
        turns = space.mesh.topology.get_cell_permutation_info()
        if len(turns):
            transform = space.element.Tt_apply if inward else space.element.Tt_inv_apply
            transform(values.reshape(-1), turns, 1)
    return values


def to_cells(function: fem.Function) -> np.ndarray:
    """A Function's coefficients, indexed [cell, function]."""
    space = function.function_space
    return _orient(space, function.x.array[space.dofmap.list], inward=True)


def from_cells(space: fem.FunctionSpace, coefficients: np.ndarray, name: str = "f") -> fem.Function:
    """The Function that has these coefficients in every local cell, ghosts included."""
    function = fem.Function(space, name=name)
    dofs = space.dofmap.list
    values = _orient(space, coefficients, inward=False).reshape(*dofs.shape, space.dofmap.bs)
    function.x.array.reshape(-1, space.dofmap.bs)[dofs] = values
    return function
