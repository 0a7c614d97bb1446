"""The mesh of a certification: its checkpoint, and the final one for the user."""

from pathlib import Path

import numpy as np

from .._formats.write import msh_text
from .._mesh.base import BaseMesh
from .._mesh.distributed import Mesh, create, flatten, gather
from .._system.errors import InputError
from .._system.files import replacing
from .._system.parallel import Comm, on_root
from .folder import put_text
from .records import PRIVATE

FINAL_MESH = "mesh.msh"
_CHECKPOINT = f"{PRIVATE}/checkpoint.npz"
_ARRAYS = ("cells", "points", "parent", "boundary")


def save(folder: Path, step: int, mesh: Mesh) -> None:
    """Store the mesh on which a step is about to be solved."""
    whole = gather(mesh)

    def write() -> None:
        with replacing(folder / _CHECKPOINT) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, step=step, **whole)

    on_root(mesh.comm, write)


def restore(folder: Path, base: BaseMesh, comm: Comm, finished: int) -> tuple[int, Mesh]:
    """The stored step and its mesh, on any number of ranks, after so many finished steps."""
    whole = {}

    def read() -> tuple[int, dict[str, np.ndarray]]:
        try:
            with np.load(folder / _CHECKPOINT) as stored:
                whole.update({name: stored[name] for name in _ARRAYS})
                step = int(stored["step"])
        except Exception:  # a damaged archive raises errors of many types
            step = -1
        if step not in (finished - 1, finished):
            raise InputError(
                f"{folder / _CHECKPOINT}: the checkpoint is missing or damaged, so this "
                "certification cannot go on; choose another --out, or add --overwrite"
            )
        return step, {name: array[:0] for name, array in whole.items()}

    step, empty = on_root(comm, read)
    return step, create(base, comm, **(whole or empty))


def save_final(folder: Path, mesh: Mesh) -> None:
    """Write the mesh with its tags and fields, in a form that `--mesh` reads."""
    whole = gather(mesh)
    on_root(mesh.comm, lambda: put_text(folder, FINAL_MESH, msh_text(flatten(mesh.base, whole))))
