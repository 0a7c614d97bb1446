"""A problem in DOLFINx's own terms: Functions, UFL expressions, mesh tags and measures."""

from functools import cached_property

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from ..._fields.evaluate import fold
from ..._fields.field import Field
from ..._physics.model import Condition
from ..._system.parallel import collective_errors, largest
from .. import jit
from ..discrete import Discrete
from ..functions import from_cells
from ..terms import Terms


class UflProblem:
    """The data of a problem on its DOLFINx mesh. Pressures are relative to the datum.

    Attributes:
        x: The true coordinates.
        unit: A permeability between the extremes. K, f, q and h are divided by it, so that the
            systems are well scaled, and the velocity comes out in that unit.
        levels: The pressure of each floating boundary.
    """

    def __init__(self, discrete: Discrete):
        self.discrete, self.darcy, self.mesh = discrete, discrete.darcy, discrete.mesh.dolfinx
        comm = discrete.mesh.comm
        self.unit = float(
            np.sqrt(largest(comm, discrete.scale) / largest(comm, 1 / discrete.scale))
        )
        self.x = ufl.SpatialCoordinate(self.mesh) + self.constant(self.darcy.mesh.origin)
        self.levels = [self.constant(0.0) for _ in self.darcy.floating]

    def constant(self, value: float | np.ndarray) -> fem.Constant:
        """A number or an array on this mesh. Changing it needs no new compilation."""
        return fem.Constant(self.mesh, np.asarray(value, dtype=float))

    def by_cell(self, values: np.ndarray) -> fem.Function:
        """The Function that has one value in each local cell."""
        space = fem.functionspace(
            self.mesh, ("DG", 0, values.shape[1:]) if values.ndim > 1 else ("DG", 0)
        )
        return from_cells(space, values.astype(float))

    def expression(self, field: Field) -> Expr:
        """A field as a UFL expression."""
        mesh = self.discrete.mesh
        rows = field.rows[mesh.parent]
        if field.table is not None:
            return self.by_cell(field.table[rows])
        shape = field.entries.shape[1:]
        if field.sampled:
            element = basix.ufl.element(
                "DG", mesh.cell.name, self.discrete.order + 2, shape=shape or None
            )
            values = np.zeros((0, element.dim))
            with collective_errors(mesh.comm):
                if len(rows):
                    sampled = field.at(
                        mesh.parent, mesh.mapping(slice(None), element.basix_element.points)
                    )
                    values = np.moveaxis(sampled, (-1, -2), (0, 1))
            return from_cells(fem.functionspace(self.mesh, element), values)
        choices = []
        for entries in field.entries.reshape(len(field.entries), -1):
            found = fold(list(entries), ufl.as_ufl, lambda a: self.x[a], lambda kind, *o: kind(*o))
            nested = (
                [found[i : i + shape[-1]] for i in range(0, len(found), shape[-1])] if shape else []
            )
            choices.append(
                ufl.as_tensor(nested if len(shape) == 2 else found) if shape else found[0]
            )
        value, row = choices[0], self.by_cell(rows)
        for index, other in enumerate(choices):
            value = (
                value if other == choices[0] else ufl.conditional(ufl.eq(row, index), other, value)
            )
        return value if field.factor is None else self.by_cell(field.factor[mesh.parent]) * value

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
        return dolfinx.mesh.meshtags(
            self.mesh, dim - 1, facets[order], index[mesh.boundary[outer]][order]
        )

    def facets(self, condition: Condition) -> np.ndarray:
        """The local facets that have a condition."""
        return np.asarray(self.facet_tags.find(self.darcy.conditions.index(condition)))

    def dx(self, degree: int) -> ufl.Measure:
        """The measure of the cells, with a rule of this degree."""
        return jit.measure(ufl.Measure("dx", self.mesh), self.darcy.mesh.cell.name, degree)

    def ds(self, condition: Condition) -> ufl.Measure:
        """The measure of a condition's boundary."""
        number, degree = self.darcy.conditions.index(condition), 2 * self.discrete.order + 8
        return ufl.Measure("ds", self.mesh, number, {"quadrature_degree": degree}, self.facet_tags)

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
        if condition.flow is not None:
            return self.levels[self.darcy.floating.index(condition)]
        if condition.value is None:
            return ufl.dot(self.exact_velocity(), ufl.FacetNormal(self.mesh))
        shift = self.constant(self.discrete.datum * (condition.kind != "flux"))
        return self.expression(condition.value) - shift

    @cached_property
    def terms(self) -> Terms:
        """What the weak forms are written in."""
        darcy, discrete, unit = self.darcy, self.discrete, self.constant(self.unit)
        source = self.expression(darcy.source) - self.by_cell(discrete.surplus[discrete.piece])
        degree = discrete.variant.degree
        return Terms(
            K=self.permeability / unit,
            b=self.body_force,
            f=source / unit,
            dx=self.dx(degree),
            dx_source=self.dx(degree + 10 * darcy.source.varies),
            pressure=[(self.datum(c), self.ds(c)) for c in darcy.of_kind("pressure")],
            flux=[
                (self.datum(c) / unit, self.ds(c)) for c in darcy.of_kind("flux") if c.level != 0
            ],
            transfer=[
                (self.expression(c.transfer) / unit, self.datum(c), self.ds(c))
                for c in darcy.conditions
                if c.transfer
            ],
        )
