"""The description of a run, and of the software and the machine that compute its numbers."""

import importlib.metadata
import platform
import re
import uuid
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import dolfinx
from mpi4py import MPI
from petsc4py import PETSc
from threadpoolctl import threadpool_info

from .. import __version__
from .._results.provenance import Provenance, Run
from .._system.commit import commit
from .._system.parallel import Comm, on_root

_PACKAGES = ("fenics-ffcx", "fenics-basix", "fenics-ufl", "gmsh", "numpy", "scipy")


def new_run(comm: Comm, command: list[str] | None) -> Run:
    """The `run` of the results, which is the same on all ranks."""

    def describe() -> Run:
        return {
            "command": command,
            "ranks": comm.size,
            "id": uuid.uuid4().hex[:12],
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "commit": commit(),
            "versions": dict(_versions()),
        }

    return on_root(comm, describe)


def computed_here(run: Run) -> Provenance:
    """The provenance of the numbers that this rank computes in a run."""
    return {
        "id": run["id"],
        "started": run["started"],
        "commit": run["commit"],
        "versions": run["versions"],
        **_machine(),
    }


@cache
def _versions() -> dict[str, str]:
    vendor, vendor_version = MPI.get_vendor()
    versions = {
        "lagmix-fenicsx": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, vendor_version))}",
        "blas": _blas(),
    }
    for package in _PACKAGES:
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions


def _blas() -> str:
    """The BLAS libraries that are loaded. NumPy's wheel and PETSc's each bring their own."""
    libraries = [library for library in threadpool_info() if library["user_api"] == "blas"]
    names = {f"{library['internal_api']} {library['version']}" for library in libraries}
    return ", ".join(sorted(names))


@cache
def _machine() -> Provenance:
    processor = platform.machine()
    with suppress(OSError):
        description = Path("/proc/cpuinfo").read_text(errors="replace")
        if model := re.search(r"(?m)^model name\s*: (.+)$", description):
            processor = f"{model[1]} ({processor})"
    system = f"{platform.system()} {platform.release()}"
    with suppress(OSError):
        system += f", {platform.freedesktop_os_release()['PRETTY_NAME']}"
    return {"system": system, "processor": processor}
