"""Run a third-party reader in a process of its own, where a crash is only an error message.

Usage: python -m lagmix_fenicsx._formats.worker READER FILE RESULT BYTES
"""

import pickle
import resource
import sys
from contextlib import suppress
from pathlib import Path

from .._mesh.raw import RawMesh
from .._system.errors import InputError, shorten


def _read(reader: str, path: Path) -> RawMesh:
    if reader in ("geo", "msh4"):
        from . import gmsh_reader

        return gmsh_reader.read(path, script=reader == "geo")
    if reader == "msh2":
        from . import msh2

        return msh2.read(path)
    if reader == "xdmf":
        from . import xdmf

        if mesh := xdmf.read(path):
            return mesh
    from . import meshio_reader

    return meshio_reader.read(path, None if reader == "suffix" else reader)


def main(reader: str, path: str, result: str, limit: str) -> None:
    """Store the mesh, or the error, for the parent process."""
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (int(limit), int(limit)))
    outcome: RawMesh | InputError
    try:
        outcome = _read(reader, Path(path))
    except InputError as error:
        outcome = error
    except MemoryError:
        outcome = InputError(
            f"reading it takes more than the limit of {int(limit) / 2**30:.1f} GiB; "
            "check the counts in its header, or use a coarser mesh"
        )
    except SystemExit:  # meshio's way to say that no format fits
        outcome = InputError("the content does not fit the file's format; export the mesh again")
    except Exception as error:
        cause = shorten(" ".join(str(error).split()) or type(error).__name__, 200)
        outcome = InputError(f"cannot read the mesh ({cause}); correct the file or export it again")
    Path(result).write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    main(*sys.argv[1:])
