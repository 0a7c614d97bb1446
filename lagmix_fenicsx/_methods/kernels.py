"""The compiled cell integrals of the two forms, run on batches of cells.

Condensation needs each cell's matrix, which DOLFINx's assemblers do not return. The data are
coefficients, so a form depends on the cell type and the order alone.
"""

import hashlib
import importlib.util
import io
import sysconfig
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import basix.ufl
import cffi
import ffcx
import numpy as np
import ufl

from .._mesh.cells import Cell, quadrature
from .._mesh.distributed import domain
from .._system.errors import SolverError
from . import jit, lagrange, mixed
from .terms import Terms

METHODS = {"lagrange": lagrange, "mixed": mixed}

_ABI = sysconfig.get_config_var("SOABI")
_SIGNATURE = (
    "void run(void *kernel, long n, double *A, long a, double *w, long b, double *x, long c)"
)
_LOOP = f"""
typedef void kernel_t(double *, const double *, const double *, const double *, const int *,
                      const unsigned char *, void *);
{_SIGNATURE}
{{
  for (long i = 0; i < n; i++)
    ((kernel_t *)kernel)(A + i * a, w + i * b, NULL, x + i * c, NULL, NULL, NULL);
}}
"""


@dataclass(frozen=True)
class Variant:
    """Everything on which the compiled code depends.

    Attributes:
        pointwise: Whether data or Jacobians vary inside cells. If not, integration is exact.
    """

    cell: Cell
    order: int
    pointwise: bool

    @property
    def degree(self) -> int:
        """The degree of the quadrature rule."""
        return 2 * self.order + (3 if self.pointwise else 0)

    @property
    def data_points(self) -> np.ndarray:
        """The reference points at which the forms take their data."""
        return quadrature(self.cell.name, self.degree)[0] if self.pointwise else self.cell.centre

    def __str__(self) -> str:
        kind = "pointwise" if self.pointwise else "constant"
        return f"{self.cell.name}{self.cell.degree}-order{self.order}-{kind}"


@dataclass(frozen=True)
class Kernel:
    """The compiled integral of a form over one cell."""

    integral: Any
    module: Any
    shape: tuple[int, ...]
    uses: tuple[str, ...]

    def __call__(self, nodes: np.ndarray, data: dict[str, np.ndarray]) -> np.ndarray:
        """The tensor of each cell, from its nodes and its packed data."""
        x = np.zeros((*nodes.shape[:2], 3))
        x[..., : nodes.shape[2]] = nodes - nodes[:, :1]
        w = np.ascontiguousarray(np.concatenate([data[name] for name in self.uses], axis=1))
        tensors = np.zeros((len(nodes), *self.shape))
        loop = _loop()
        arguments = []
        for array in (tensors, w, x):
            arguments += [loop.ffi.from_buffer("double[]", array), array[:1].size]
        address = int(self.module.ffi.cast("uintptr_t", self.integral.tabulate_tensor_float64))
        loop.lib.run(loop.ffi.cast("void *", address), len(nodes), *arguments)
        return tensors


def _weak_forms(variant: Variant) -> tuple[list[ufl.Form], dict[ufl.Coefficient, str]]:
    """Both methods' forms on an abstract mesh with no boundary, and their coefficients' names."""
    cell, mesh = variant.cell, domain(variant.cell)
    points, weights = quadrature(cell.name, variant.degree)
    data = {}
    for name, shape in (("K", (cell.dim, cell.dim)), ("b", (cell.dim,)), ("f", ())):
        element = basix.ufl.element("DG", cell.name, 0, shape=shape or None)
        if variant.pointwise:
            element = basix.ufl.quadrature_element(cell.name, shape, points=points, weights=weights)
        data[name] = ufl.Coefficient(ufl.FunctionSpace(mesh, element))
    dx = jit.measure(ufl.Measure("dx", mesh), cell.name, variant.degree)
    forms = []
    for method in METHODS.values():
        space = ufl.FunctionSpace(mesh, method.element(cell.name, variant.order))
        forms += method.forms(space, Terms(data["K"], data["b"], data["f"], dx, dx))
    for form in forms:
        found = {(i.integral_type(), i.subdomain_id()) for i in form.integrals()}
        if found != {("cell", "everywhere")} or form.constants():
            raise SolverError(
                "the fast solvers run only integrals over all cells, with K, "
                "b and f as their data, "
                "and a form has another term; use the direct solver for it"
            )
    return forms, {coefficient: name for name, coefficient in data.items()}


@cache
def kernels(variant: Variant) -> dict[str, tuple[Kernel, Kernel]]:
    """The matrix and load kernels of both methods, compiled as one module. This is local."""
    from ffcx.codegeneration.jit import compile_forms

    _loop()
    forms, names = _weak_forms(variant)
    options = ffcx.get_options(jit.OPTIONS)
    signature = "".join([*(form.signature() for form in forms), ffcx.__version__, _ABI])
    compiled, module, _ = jit.cached(
        f"{variant}-{hashlib.sha256(signature.encode()).hexdigest()[:12]}",
        lambda folder: compile_forms(forms, options, folder, cffi_extra_compile_args=jit.FLAGS),
        ready=True,
    )
    found = []
    for form, code in zip(forms, compiled, strict=True):
        shape = tuple(argument.ufl_element().dim for argument in form.arguments())
        uses = tuple(names[coefficient] for coefficient in form.coefficients())
        found.append(Kernel(code.form_integrals[0], module, shape, uses))
    return {"lagrange": (found[0], found[1]), "mixed": (found[2], found[3])}


@cache
def _loop() -> Any:
    """The C loop that calls a kernel for each cell of a batch."""
    name = "lagmix_loop"

    def build(folder: Path) -> Any:
        if not (done := folder / f"{name}.c.cached").exists():
            builder = cffi.FFI()
            builder.cdef(_SIGNATURE + ";")
            builder.set_source(name, _LOOP, extra_compile_args=jit.FLAGS)
            with redirect_stdout(io.StringIO()):
                builder.compile(tmpdir=str(folder))
            done.touch()
        library = folder / f"{name}{sysconfig.get_config_var('EXT_SUFFIX')}"
        specification = importlib.util.spec_from_file_location(name, library)
        assert specification is not None
        return importlib.util.module_from_spec(specification)

    return jit.cached(f"loop-1-{_ABI}", build, ready=True)
