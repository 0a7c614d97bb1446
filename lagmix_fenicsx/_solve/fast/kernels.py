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

from ..._mesh import revolution
from ..._mesh.cells import Cell, quadrature
from ..._mesh.distributed import domain
from ..._model.darcy import Darcy
from ..._model.discrete.bases import lagrange_element, mixed_element
from ..._model.discrete.discretisation import rule_degree
from ..._model.discrete.solved import Loads
from ..._model.quadrature.batch import CellIndex
from ..._system.errors import SolverError
from .. import jit, lagrange, mixed
from ..terms import Terms, weighted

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
        return rule_degree(self.order, self.pointwise)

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


def variant(darcy: Darcy, order: int, *others: Darcy) -> Variant:
    """The compiled forms that serve a problem, and any others with its operator."""
    mesh, problems = darcy.mesh, (darcy, *others)
    return Variant(
        cell=mesh.cell,
        order=order,
        pointwise=any(problem.pointwise for problem in problems),
        forced=not all(problem.body_force.zero for problem in problems),
        axisymmetric=mesh.axisymmetric,
    )


def variant_of(loads: Loads) -> Variant:
    """The compiled forms that serve these loads."""
    return variant(loads.darcy, loads.discrete.order, loads.discrete.operator)


def packed(loads: Loads, cells: CellIndex, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The named coefficients of the forms, by cell, with K and f divided by its scale."""
    points, parent = variant_of(loads).data_points, loads.mesh.parent[cells]
    mapping, scale = loads.mesh.mapping(cells, points), loads.discrete.scale[cells]
    data = {}
    if "K" in names:
        k = loads.darcy.permeability.at(parent, mapping) / scale
        data["K"] = np.eye(loads.mesh.cell.dim)[:, :, None, None] * k if k.ndim == 2 else k
    if "b" in names:
        data["b"] = loads.darcy.body_force.at(parent, mapping) * loads.forced[cells]
    if "f" in names:
        data["f"] = loads.source(cells, mapping) / scale
    if "r" in names:
        data["r"] = revolution.radius(loads.mesh.base, mapping)
    shape = (len(parent), len(points))
    flat = {name: v.reshape(-1, *v.shape[-2:]).T for name, v in data.items()}
    return {
        name: np.broadcast_to(v, (*shape, v.shape[2])).reshape(len(parent), -1)
        for name, v in flat.items()
    }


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
    dx = weighted(jit.with_rule(ufl.Measure("dx", mesh), cell.name, variant.degree), radius)
    forms, force = [], data["b"] if variant.forced else ufl.zero(cell.dim)
    terms = Terms(K=data["K"], b=force, f=data["f"], dx=dx, dx_source=dx, radius=radius)
    for method, element_of in ((lagrange, lagrange_element), (mixed, mixed_element)):
        space = ufl.FunctionSpace(mesh, element_of(cell.name, variant.order))
        forms += method.forms(space, terms)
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
    run.argtypes = [ctypes.c_int, ctypes.c_long, *[ctypes.c_void_p, ctypes.c_long] * 3]
    run.restype = None
    found = []
    for index, form in enumerate(forms):
        shape = tuple(argument.ufl_element().dim for argument in form.arguments())
        uses = tuple(names[coefficient] for coefficient in form.coefficients())
        found.append(Kernel(partial(run, index), shape, uses))
    return {"lagrange": (found[0], found[1]), "mixed": (found[2], found[3])}
