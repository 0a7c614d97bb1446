"""Run a third-party reader in a process of its own, where a crash is only an error message."""

import pickle
import resource
from contextlib import suppress
from pathlib import Path

from .._mesh.raw import RawMesh
from .._system.errors import InputError, shorten
from . import dolfin_xml, xdmf
from .options import Options


def _read(reader: str, path: Path, options: Options, markers: list[Path], scratch: Path) -> RawMesh:
    # Each library is slow to import, so only the one that is needed is.
    if reader in ("script", "cad", "gmsh"):
        from . import gmsh_reader

        return gmsh_reader.read(path, reader.replace("gmsh", "mesh"), options, scratch)
    if reader in ("vtk", "exodus"):
        from . import vtk_reader

        return vtk_reader.read(path) if reader == "vtk" else vtk_reader.read_exodus(path)
    if reader == "xml":
        return dolfin_xml.read(path, markers)
    if reader == "xdmf" and (mesh := xdmf.read(path)):
        return mesh
    from . import meshio_reader, msh2

    if reader == "msh2":
        return msh2.read(path, options)
    return meshio_reader.read(path, "xdmf" if reader == "xdmf" else None)


def main(request: str, result: str) -> None:
    """Store the mesh, or the error, for the parent process."""
    reader, path, options, markers, limit = pickle.loads(Path(request).read_bytes())
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (int(limit), int(limit)))
    outcome: RawMesh | InputError
    try:
        outcome = _read(reader, path, options, markers, Path(result).parent)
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
    Path(result).write_bytes(pickle.dumps((outcome, options.used)))
