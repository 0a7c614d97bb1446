"""Compiling the forms, and running their kernels on batches of cells.

A form depends on the cell type and the order alone: its data are coefficients. FFCx's cache
takes an empty file as its lock, which outlives a killed run. So each variant has a folder of its
own, behind a lock that the system releases, and leftovers are cleared under that lock.
"""

import importlib.util
import io
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import basix.ufl
import cffi
import dolfinx
import ffcx
import numpy as np
import ufl
from mpi4py import MPI

from .._mesh.cells import Cell, quadrature
from .._mesh.distributed import domain
from .._system.errors import StorageError
from .._system.files import cache_folder, locked
from . import lagrange, mixed

METHODS = {"lagrange": lagrange, "mixed": mixed}

_FLAGS = ["-O2", "-g0"]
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


@cache
def weak_forms(
    variant: Variant, method: str
) -> tuple[ufl.Form, ufl.Form, dict[str, ufl.Coefficient]]:
    """A method's forms on an abstract mesh, with their coefficients by name."""
    cell, mesh = variant.cell, domain(variant.cell)
    data = {}
    for name, shape in (("K", (cell.dim, cell.dim)), ("b", (cell.dim,)), ("f", ())):
        element = basix.ufl.element("DG", cell.name, 0, shape=shape or None)
        if variant.pointwise:
            element = basix.ufl.quadrature_element(cell.name, shape, degree=variant.degree)
        data[name] = ufl.Coefficient(ufl.FunctionSpace(mesh, element))
    space = ufl.FunctionSpace(mesh, METHODS[method].element(cell.name, variant.order))
    dx = ufl.Measure("dx", mesh, metadata={"quadrature_degree": variant.degree})
    a, load = METHODS[method].forms(space, **data, dx=dx)
    return a, load, data


@cache
def kernels(variant: Variant) -> dict[str, tuple[Kernel, Kernel]]:
    """The matrix and load kernels of both methods, compiled as one module."""
    from ffcx.codegeneration.jit import compile_forms

    _loop()
    pairs = [(method, form) for method in METHODS for form in weak_forms(variant, method)[:2]]
    with _locked_cache(str(variant)) as folder:
        compiled, module, _ = compile_forms(
            [form for _, form in pairs],
            options=ffcx.get_options(_OPTIONS),
            cache_dir=folder,
            cffi_extra_compile_args=_FLAGS,
        )
    found = []
    for (method, form), code in zip(pairs, compiled, strict=True):
        names = {coefficient: name for name, coefficient in weak_forms(variant, method)[2].items()}
        shape = tuple(argument.ufl_element().dim for argument in form.arguments())
        uses = tuple(names[coefficient] for coefficient in form.coefficients())
        found.append(Kernel(code.form_integrals[0], module, shape, uses))
    return {"lagrange": (found[0], found[1]), "mixed": (found[2], found[3])}


@cache
def dolfinx_forms(variant: Variant, method: str) -> list[Any]:
    """A method's two forms, compiled for DOLFINx's own assemblers."""
    with _locked_cache(f"{variant}-{method}") as folder:
        jit = {"cache_dir": folder, "cffi_extra_compile_args": _FLAGS}
        forms = weak_forms(variant, method)[:2]
        return [
            dolfinx.fem.compile_form(MPI.COMM_SELF, form, dict(_OPTIONS), jit) for form in forms
        ]


def compile_for(variant: Variant, solver: str) -> None:
    """Compile, or load, all that a solver needs. This is local to the calling rank."""
    kernels(variant)
    for method in METHODS if solver == "direct" else ():
        dolfinx_forms(variant, method)


# FFCx rounds table entries within these tolerances to 0 or 1. Its defaults (1e-6 and 1e-9) would
# change the basis of a high order in the ninth digit.
_OPTIONS = {"scalar_type": "float64", "table_rtol": 1e-14, "table_atol": 1e-14}


@contextmanager
def _locked_cache(name: str) -> Iterator[Path]:
    """A cache folder that only this process uses, free of unfinished compilations."""
    folder = cache_folder() / name
    try:
        folder.mkdir(exist_ok=True)
        with locked(folder / "lock"):
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    for leftover in folder.glob(f"{source.stem}.*"):
                        leftover.unlink(missing_ok=True)
            yield folder
            # FFCx only needs its sources to exist. They are three quarters of the cache.
            for built in folder.glob("*.o"):
                built.with_suffix(".c").write_bytes(b"")
                built.unlink()
    except (OSError, cffi.VerificationError) as error:
        raise StorageError(
            f"{folder}: cannot compile the forms ({error}); check that the C compiler works and "
            "that the disk has room, or set XDG_CACHE_HOME to another folder"
        ) from None


@cache
def _loop() -> Any:
    """The C loop that calls a kernel for each cell of a batch."""
    name = "lagmix_loop"
    with _locked_cache(f"loop-1-{sysconfig.get_config_var('SOABI')}") as folder:
        if not (done := folder / f"{name}.c.cached").exists():
            builder = cffi.FFI()
            builder.cdef(_SIGNATURE + ";")
            builder.set_source(name, _LOOP, extra_compile_args=_FLAGS)
            with redirect_stdout(io.StringIO()):
                builder.compile(tmpdir=str(folder))
            done.touch()
        library = folder / f"{name}{sysconfig.get_config_var('EXT_SUFFIX')}"
        specification = importlib.util.spec_from_file_location(name, library)
        assert specification is not None
        return importlib.util.module_from_spec(specification)
