"""The compiled cell integrals of the two forms, run on batches of cells.

Condensation needs each cell's matrix, which DOLFINx's assemblers do not return. The data are
coefficients, so a form depends on little more than the cell type and the order.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import basix.ufl
import numpy as np
import ufl

from ..._mesh.cells import Cell, quadrature
from ..._mesh.distributed import domain
from ..._system.errors import SolverError
from .. import jit, lagrange, mixed
from ..terms import Terms, weighted

METHODS = {"lagrange": lagrange, "mixed": mixed}

# Appended to FFCx's code. It calls the kernel of one of the four forms for each cell of a batch.
_LOOP = """
void run(int form, long cells, double *A, long a, double *w, long b, double *x, long c)
{
  ufcx_form *forms[] = {form_lagmix_0, form_lagmix_1, form_lagmix_2, form_lagmix_3};
  ufcx_integral *integral = forms[form]->form_integrals[0];
  for (long i = 0; i < cells; i++)
    integral->tabulate_tensor_float64(A + i * a, w + i * b, NULL, x + i * c, NULL, NULL, NULL);
}
"""


@dataclass(frozen=True)
class Variant:
    """Everything on which the compiled code depends.

    Attributes:
        pointwise: Whether data or Jacobians vary inside cells. If not, integration is exact.
        forced: Whether there is a body force, whose term would take a third of the compilation.
    """

    cell: Cell
    order: int
    pointwise: bool
    forced: bool
    axisymmetric: bool = False

    @property
    def degree(self) -> int:
        """The degree of the quadrature rule."""
        return 2 * self.order + (3 if self.pointwise else 0)

    @property
    def data_points(self) -> np.ndarray:
        """The reference points at which the forms take their data."""
        return quadrature(self.cell.name, self.degree)[0] if self.pointwise else self.cell.centre

    def __str__(self) -> str:
        parts = [f"{self.cell.name}{self.cell.degree}", f"order{self.order}"]
        parts.append("pointwise" if self.pointwise else "constant")
        if self.forced:
            parts.append("forced")
        if self.axisymmetric:
            parts.append("axisymmetric")
        return "-".join(parts)


@dataclass(frozen=True)
class Kernel:
    """The compiled integral of a form over one cell."""

    run: Callable[..., None]
    shape: tuple[int, ...]
    uses: tuple[str, ...]

    def __call__(self, nodes: np.ndarray, data: dict[str, np.ndarray]) -> np.ndarray:
        """The tensor of each cell, from its nodes and its packed data."""
        x = np.zeros((*nodes.shape[:2], 3))
        x[..., : nodes.shape[2]] = nodes - nodes[:, :1]
        w = np.ascontiguousarray(np.concatenate([data[name] for name in self.uses], axis=1))
        tensors = np.zeros((len(nodes), *self.shape))
        arrays = [n for array in (tensors, w, x) for n in (array.ctypes.data, array[:1].size)]
        self.run(len(nodes), *arrays)
        return tensors


def _weak_forms(variant: Variant) -> tuple[list[ufl.Form], dict[ufl.Coefficient, str]]:
    """Both methods' forms on an abstract mesh with no boundary, and their coefficients' names."""
    cell, mesh = variant.cell, domain(variant.cell)
    points, weights = quadrature(cell.name, variant.degree)
    data = {}
    for name, shape in (("K", (cell.dim, cell.dim)), ("b", (cell.dim,)), ("f", ()), ("r", ())):
        element = basix.ufl.element("DG", cell.name, 0, shape=shape or None)
        if variant.pointwise:
            element = basix.ufl.quadrature_element(cell.name, shape, points=points, weights=weights)
        data[name] = ufl.Coefficient(ufl.FunctionSpace(mesh, element))
    radius = data["r"] if variant.axisymmetric else None
    dx = weighted(jit.measure(ufl.Measure("dx", mesh), cell.name, variant.degree), radius)
    forms, force = [], data["b"] if variant.forced else ufl.zero(cell.dim)
    for method in METHODS.values():
        space = ufl.FunctionSpace(mesh, method.element(cell.name, variant.order))
        forms += method.forms(
            space, Terms(K=data["K"], b=force, f=data["f"], dx=dx, dx_source=dx, radius=radius)
        )
    for form in forms:
        found = {(i.integral_type(), i.subdomain_id()) for i in form.integrals()}
        if found != {("cell", "everywhere")} or form.constants():
            raise SolverError(
                "the fast solvers run only integrals over all cells, with K, b and f as their "
                "data, and a form has another term; use the direct solver for it"
            )
    return forms, {coefficient: name for name, coefficient in data.items()}


@cache
def kernels(variant: Variant) -> dict[str, tuple[Kernel, Kernel]]:
    """The matrix and load kernels of both methods, compiled as one module. This is local."""
    forms, names = _weak_forms(variant)
    # Parallelograms mostly share a few matrices, so at low orders a quick compilation gains more.
    thorough = variant.pointwise or variant.cell.simplex or variant.order**variant.cell.dim > 40
    run: Any = jit.library(str(variant), forms, _LOOP, thorough).run
    run.argtypes, run.restype = (
        [ctypes.c_int, ctypes.c_long, *[ctypes.c_void_p, ctypes.c_long] * 3],
        None,
    )
    found = []
    for index, form in enumerate(forms):
        shape = tuple(argument.ufl_element().dim for argument in form.arguments())
        uses = tuple(names[coefficient] for coefficient in form.coefficients())
        found.append(Kernel(partial(run, index), shape, uses))
    return {"lagrange": (found[0], found[1]), "mixed": (found[2], found[3])}
