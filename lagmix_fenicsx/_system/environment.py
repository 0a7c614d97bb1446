"""Checks of the installation, made before any work. Importing this module starts nothing."""

import ctypes
import importlib.util
import os
import shlex
import shutil
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from pathlib import Path

from .errors import InputError, printable
from .machine import THREAD_VARIABLES, cores

_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_LOCAL_SIZES = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")
# With more ranks than cores, a waiting MPICH rank must sleep and not spin.
YIELDING = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "16",
}


def _first(names: tuple[str, ...], default: int) -> int:
    return next((int(v) for name in names if (v := os.environ.get(name, "")).isdecimal()), default)


def launcher_rank() -> int:
    """This process's rank according to the launcher, which is right even when MPI is not."""
    return _first(_RANKS, 0)


def launcher_size() -> int:
    """The number of processes that the launcher started."""
    return _first(_SIZES, 1)


def ranks_on_this_host() -> int:
    """The number of processes that the launcher started on this host."""
    return _first(_LOCAL_SIZES, 1)


def under_open_mpi() -> bool:
    """Whether Open MPI's mpirun started this process."""
    return "OMPI_COMM_WORLD_RANK" in os.environ


class _MpiFirst:
    """An import hook that finds nothing, but loads mpi4py just before DOLFINx or petsc4py."""

    def find_spec(self, name: str, *_: object) -> None:
        if name in ("dolfinx", "petsc4py"):
            with suppress(ImportError, RuntimeError):
                import mpi4py.MPI  # noqa: F401


def load_mpi_before_dolfinx() -> None:
    """DOLFINx's wheel finds libmpi only once mpi4py has loaded it. This starts nothing itself."""
    sys.meta_path.insert(0, _MpiFirst())


def share_cores() -> None:
    """Keep ranks from fighting over cores. This must precede the import of NumPy and MPI."""
    # Which variable a BLAS obeys depends on how it was built, so each must have a value.
    threads = os.environ.get("OMP_NUM_THREADS") or "1"
    for name in THREAD_VARIABLES:
        os.environ[name] = os.environ.get(name) or threads
    # The launcher may have bound this rank to one core, but itself it has them all.
    if ranks_on_this_host() > len(cores(os.getppid())):
        for name, value in YIELDING.items():
            os.environ.setdefault(name, value)


def keep_freed_memory() -> None:
    """Have glibc reuse freed arrays. Mapping and zeroing each anew costs a third of a large run."""
    trim_threshold, most_mappings = -1, -4
    with suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(trim_threshold, -1)
        mallopt(most_mappings, 0)


def how_to_install(conda: str, debian: str) -> str:
    """Advice on getting some packages, which have these names on conda-forge and in Debian."""
    return (
        f"in a conda environment run: conda install -c conda-forge {conda}; otherwise use your "
        f"system's packages, as in: sudo apt-get install {debian}"
    )


@cache
def check() -> None:
    """Refuse an installation that cannot solve. This starts MPI."""
    check_fenicsx()
    _check_compiler()


def check_fenicsx() -> None:
    """Start MPI, and refuse a FEniCSx that would fail later or give wrong answers."""
    if importlib.util.find_spec("dolfinx") is None:
        raise InputError(
            "DOLFINx is not installed; in a conda environment run: conda install -c conda-forge "
            "fenics-dolfinx=0.11 mpich; or, on Linux x86-64, install this package again with its "
            'community wheel, as in: pip install ".[dolfinx]"'
        )
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"mpi4py cannot load ({str(error).splitlines()[0]}); see docs/install.md"
        ) from None
    if launcher_size() > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{launcher_size()} processes were started, but each believes that it is alone: the "
            f"launcher belongs to a different MPI than mpi4py's {MPI.get_vendor()[0]}; use the "
            "mpirun that lies beside this Python (activate its environment)"
        )
    # DOLFINx and PETSc read the command line as they load, and fail on a name that is not UTF-8.
    typed, sys.argv = sys.argv, [printable(word) for word in sys.argv]
    try:
        import dolfinx
        import numpy as np
        from petsc4py import PETSc
    except ImportError as error:
        raise InputError(f"DOLFINx or PETSc cannot load ({error}); see docs/install.md") from None
    finally:
        sys.argv = typed
    if dolfinx.__version__.split(".")[:2] != ["0", "11"]:
        raise InputError(f"DOLFINx {dolfinx.__version__} is not supported; install version 0.11")
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"PETSc was built for {np.dtype(PETSc.ScalarType).name} numbers; install a build for "
            "real double precision (conda: petsc=*=*real*)"
        )
    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise InputError("PETSc was built without MUMPS; install a build that has it")


def c_compiler() -> list[str]:
    """The command that compiles C."""
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def _check_compiler() -> None:
    """Refuse to start without a C compiler and Python's headers."""
    # A conda environment holds its own compiler, which must be found without activating it.
    programs, path = str(Path(sys.prefix, "bin")), os.environ.get("PATH", os.defpath)
    if Path(sys.prefix, "conda-meta").is_dir() and programs not in path.split(os.pathsep):
        os.environ["PATH"] = programs + os.pathsep + path
    command = c_compiler()[0]
    remedy = how_to_install(conda="c-compiler", debian="gcc libc6-dev python3-dev")
    if not shutil.which(command):
        raise InputError(f"the C compiler {command!r} is missing, and FFCx needs it; {remedy}")
    if not (Path(sysconfig.get_path("include")) / "Python.h").exists():
        raise InputError(f"Python's C headers are missing, and FFCx needs them; {remedy}")
