"""The command line with one thing broken on purpose. Usage: faults.py FAULT COMMAND ..."""

import errno
import os
import resource
import sys
from pathlib import Path

from lagmix_fenicsx._interface.cli.main import main


def crash():
    """The last rank meets a bug in the middle of order 2, while the others go on."""
    from mpi4py import MPI

    from lagmix_fenicsx._study import plan, solve_step

    plan.workers = lambda comm: [True] * comm.size  # however few cores there are

    def flows(solved, original=solve_step.flows):
        if solved.discrete.order == 2 and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
            raise ZeroDivisionError("injected")
        return original(solved)

    solve_step.flows = flows


def full_disk():
    """From order 2 on, a write leaves half a file and fails."""

    def write_text(path, text, original=Path.write_text, **options):
        if '"order": 2' not in text:
            return original(path, text, **options)
        original(path, text[: len(text) // 2], **options)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path.write_text = write_text


def small_files():
    """The system refuses to let a file grow. MPI starts first, as its shared memory is a file."""
    from mpi4py import MPI  # noqa: F401

    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))


def complex_petsc():
    import numpy as np
    from mpi4py import MPI  # noqa: F401
    from petsc4py import PETSc

    PETSc.ScalarType = np.complex128


def old_dolfinx():
    from mpi4py import MPI  # noqa: F401, I001
    import dolfinx

    dolfinx.__version__ = "0.9.0"


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    sys.exit(main(sys.argv[2:]))
