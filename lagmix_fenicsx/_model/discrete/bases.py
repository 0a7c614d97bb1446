"""The elements of both methods, and their bases in the form that quadrature rules evaluate."""

from dataclasses import dataclass
from functools import cache, cached_property

import basix.ufl
import numpy as np

from ..._mesh.cells import Cell
from ..quadrature.rules import Basis


@cache
def lagrange_element(cell: str, order: int) -> basix.ufl._ElementBase:
    """Continuous polynomials of the given degree."""
    return basix.ufl.element("P", cell, order, lagrange_variant=basix.LagrangeVariant.gll_warped)


@cache
def mixed_element(cell: str, order: int) -> basix.ufl._ElementBase:
    """Basix's RT of the given degree (MFEM's RT of one less), and a pressure of one less."""
    legendre = basix.LagrangeVariant.legendre
    velocity = basix.ufl.element("RT", cell, order, lagrange_variant=legendre)
    pressure = basix.ufl.element("DG", cell, order - 1, lagrange_variant=legendre)
    return basix.ufl.mixed_element([velocity, pressure])


@dataclass(frozen=True)
class Bases:
    """The bases of one order.

    Attributes:
        nodal: Lagrange's pressure.
        gradient: Its reference gradient.
        velocity: The Raviart-Thomas velocity, before Piola's map.
        divergence: Its reference divergence.
        modal: The mixed pressure.
    """

    nodal: Basis
    gradient: Basis
    velocity: Basis
    divergence: Basis
    modal: Basis

    @cached_property
    def constant(self) -> float:
        """The value of the first modal function, which is the same all over the cell."""
        return float(self.modal.tabulate(Cell(self.modal.cell).centre)[0, 0])


@cache
def bases(cell: str, order: int) -> Bases:
    """The bases on a reference cell."""
    nodal = lagrange_element(cell, order).basix_element
    rt, modal = (e.basix_element for e in mixed_element(cell, order).sub_elements)
    return Bases(
        Basis(cell, order, lambda x: nodal.tabulate(0, x)[0, :, :, 0]),
        Basis(cell, order, lambda x: nodal.tabulate(1, x)[1:, :, :, 0]),
        Basis(cell, order, lambda x: np.moveaxis(rt.tabulate(0, x)[0], 2, 0)),
        Basis(cell, order, lambda x: np.einsum("apfa->pf", rt.tabulate(1, x)[1:])),
        Basis(cell, order, lambda x: modal.tabulate(0, x)[0, :, :, 0]),
    )
