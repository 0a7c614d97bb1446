"""Compiling forms with FFCx, into a cache that runs can share.

FFCx takes an empty file as its lock, which outlives a killed run. So each module has a folder
of its own in `_system/cache.py`, which locks it and clears such leftovers.

Every use of FFCx's private interfaces is here, and is written for version 0.11.
"""

import ctypes
import hashlib
import re
import shlex
import subprocess
import sysconfig
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import basix
import cffi
import dolfinx
import ffcx
import numpy as np
import ufl
from ffcx.codegeneration import get_include_path
from ffcx.options import FFCX_DEFAULT_OPTIONS
from mpi4py import MPI

from .._mesh.cells import quadrature
from .._system.cache import build_once, cache_folder
from .._system.environment import c_compiler
from .._system.errors import StorageError
from .._system.files import replacing
from .._system.machine import without_garbage_collection
from .._system.parallel import Comm, collective_errors

# FFCx names a module by all of these, and Python's flags hold the path of a conda environment. If
# the cache's key lacked one, FFCx would compile into a finished folder, with no lock.
_ENVIRONMENT = [
    *(module.__version__ for module in (ffcx, basix, ufl)),
    *sysconfig.get_config_vars("SOABI", "CFLAGS"),
]
# Every option of FFCx's is given, and is part of the cache's key. Otherwise a user's
# ffcx_options.json, meant for other work, would change our kernels and stay in the cache.
OPTIONS = {name: default for name, (_, default, *_) in FFCX_DEFAULT_OPTIONS.items()} | {
    "scalar_type": "float64",
    # FFCx rounds table entries within these tolerances to 0 or 1. Its defaults (1e-6 and 1e-9)
    # would change the basis of a high order in the ninth digit.
    "table_rtol": 1e-14,
    "table_atol": 1e-14,
}


class _CompilerError(Exception):
    """The C compiler failed, for the cause in the message."""


def _cached(name: str, key: list[object], build: Callable[[Path], object]) -> Path:
    """The cache folder for a key, in which a compiler has finished its work."""
    digest = hashlib.sha256(repr([*key, OPTIONS, *_ENVIRONMENT]).encode()).hexdigest()
    folder = cache_folder() / f"{name}-{digest[:20]}"
    try:
        build_once(folder, build)
    except StorageError:
        raise
    except (OSError, _CompilerError, cffi.VerificationError) as error:
        raise StorageError(
            f"{folder}: cannot compile the forms ({error}); check that the C compiler works and "
            "that the disk has room, or set XDG_CACHE_HOME to another folder"
        ) from None
    return folder


def library(name: str, forms: list[ufl.Form], driver: str, thorough: bool) -> ctypes.CDLL:
    """FFCx's code for some forms, which it calls form_lagmix_0 and so on, with a driver in C.

    This is local. It calls the compiler itself, as FFCx's way through cffi and setuptools adds a
    third to a first run.
    """
    flags = ["-O3"] if thorough else ["-O1"]
    # AVX2 makes the kernels twice as fast. With no fused multiplication it changes no digit.
    if thorough and _has_avx2():
        flags.append("-mavx2")

    def build(folder: Path) -> None:
        from ffcx.compiler import compile_ufl_objects

        names = {id(form): str(index) for index, form in enumerate(forms)}
        with without_garbage_collection():
            (_, code), _ = compile_ufl_objects(forms, OPTIONS, names, "lagmix")
        (folder / "kernels.c").write_text(code + driver)
        _compile(folder / "kernels.c", folder / "kernels.so", flags)

    key = [*(form.signature() for form in forms), driver, flags]
    return ctypes.CDLL(str(_cached(name, key, build).absolute() / "kernels.so"))


def _compile(source: Path, target: Path, flags: list[str]) -> None:
    """Compile a shared library. A failure leaves all that the compiler said beside the source."""
    # A compiler that outlives a killed run must not write to the file that a later run loads.
    with replacing(target, durable=False) as scratch:
        command = [*c_compiler(), "-std=c17", "-shared", "-pipe", "-fPIC", *flags]
        command += [f"-I{get_include_path()}", str(source), "-o", str(scratch), "-lm"]
        try:
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        except OSError as error:
            raise _CompilerError(f"{command[0]}: {error.strerror}") from None
        if done.returncode == 0:
            return
        said, log = done.stdout + done.stderr, source.with_name("compiler.log")
        log.write_text(f"{shlex.join(command)}\n{said}", encoding="utf-8")
        # The first error is the cause. The last line mostly says only that the compiler gave up.
        lines = [line.strip() for line in said.splitlines() if line.strip()]
        errors = [
            line for line in lines if re.search("error|cannot|undefined", line, re.IGNORECASE)
        ]
        cause = [*errors, *lines, f"status {done.returncode}"][0]
        raise _CompilerError(f"{cause}; the whole output is in {log.name} there")


@cache
def _has_avx2() -> bool:
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith("flags"):
                return "avx2" in line.split()
    return False


def form(comm: Comm, ufl_form: ufl.Form) -> dolfinx.fem.Form:
    """`dolfinx.fem.form` with our cache, on all ranks together."""
    # DOLFINx sets this type itself. If ours differed, it would compile again, outside the lock.
    compiler = OPTIONS | {"scalar_type": np.float64}

    def options(folder: Path) -> dict[str, object]:
        return {"cache_dir": folder, "cffi_extra_compile_args": ["-O1", "-g0"], "cffi_debug": False}

    def build(folder: Path) -> None:
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, ufl_form, compiler, options(folder))

    with collective_errors(comm, patient=True):
        folder = _cached("form", [ufl_form.signature()], build)
    settings = {"form_compiler_options": compiler, "jit_options": options(folder)}
    return dolfinx.fem.form(ufl_form, jit_comm=MPI.COMM_SELF, **settings)


def with_rule(plain: ufl.Measure, cell: str, degree: int) -> ufl.Measure:
    """The measure with our rule of that degree, whose weights are all positive."""
    points, weights = quadrature(cell, degree)
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    _, default_weights = basix.make_quadrature(basix.CellType[cell], degree)
    if np.array_equal(default_weights, weights):
        return plain(metadata={"quadrature_degree": degree})
    return plain(metadata=rule)
