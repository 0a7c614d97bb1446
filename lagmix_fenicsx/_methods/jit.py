"""Compiling forms with FFCx, into a cache that runs can share.

FFCx takes an empty file as its lock, which outlives a killed run. So each kind of form has a folder
of its own, behind a lock that the system releases, and leftovers are cleared under that lock. A
form that is already compiled is loaded with no lock at all.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import basix
import cffi
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from .._mesh.cells import quadrature
from .._system.errors import StorageError
from .._system.files import cache_folder, locked
from .._system.parallel import Comm, collective_errors

FLAGS = ["-O2", "-g0"]
# FFCx rounds table entries within these tolerances to 0 or 1. Its defaults (1e-6 and 1e-9) would
# change the basis of a high order in the ninth digit.
OPTIONS = {"scalar_type": "float64", "table_rtol": 1e-14, "table_atol": 1e-14}


def cached[T](name: str, build: Callable[[Path], T], ready: bool = False) -> T:
    """Call a compiler on the named cache folder, free of other writers and unfinished work.

    If `ready`, the folder only ever holds one module, which needs no lock once it is finished.
    """
    folder = cache_folder() / name
    try:
        if ready and (folder / "ready").exists():
            return build(folder)
        folder.mkdir(exist_ok=True)
        with locked(folder / "lock"):
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    for leftover in folder.glob(f"{source.stem}.*"):
                        leftover.unlink(missing_ok=True)
            result = build(folder)
            # FFCx only needs its sources to exist. They are three quarters of the cache.
            for built in folder.glob("*.o"):
                built.with_suffix(".c").write_bytes(b"")
                built.unlink()
            (folder / "ready").touch()
            return result
    except StorageError:
        raise
    except (OSError, cffi.VerificationError) as error:
        raise StorageError(
            f"{folder}: cannot compile the forms ({error}); check that the C compiler works and "
            "that the disk has room, or set XDG_CACHE_HOME to another folder"
        ) from None


def form(comm: Comm, ufl_form: Any) -> dolfinx.fem.Form:
    """`dolfinx.fem.form` with our cache, on all ranks together."""
    # DOLFINx sets this type itself. If ours differed, it would compile again, outside the lock.
    compiler = OPTIONS | {"scalar_type": np.float64}

    def options(folder: Path) -> dict[str, Any]:
        return {"cache_dir": folder, "cffi_extra_compile_args": ["-O1", "-g0"]}

    def build(folder: Path) -> Path:
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, ufl_form, compiler, options(folder))
        return folder

    with collective_errors(comm, patient=True):
        folder = cached(f"form-{ufl_form.signature()[:24]}", build)
    settings = {"form_compiler_options": compiler, "jit_options": options(folder)}
    return dolfinx.fem.form(ufl_form, jit_comm=MPI.COMM_SELF, **settings)


def measure(plain: ufl.Measure, cell: str, degree: int) -> ufl.Measure:
    """The measure with our rule of that degree, whose weights are all positive."""
    points, weights = quadrature(cell, degree)
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    default = np.array_equal(basix.make_quadrature(basix.CellType[cell], degree)[1], weights)
    return plain(metadata={"quadrature_degree": degree} if default else rule)
