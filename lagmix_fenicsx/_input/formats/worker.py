"""Run a third-party reader in a process of its own, where a crash is only an error message."""

import pickle
import resource
from contextlib import suppress
from pathlib import Path

from ..._mesh.raw import RawMesh
from ..._system.errors import InputError, shorten
from ..._system.files import listing_inputs
from .catalogue import MeshFormat


def _cause(error: Exception, reader: MeshFormat) -> str:
    """Why a library failed, in its own words if they are meant for a user."""
    words = shorten(" ".join(str(error).split()), 200)
    is_own_report = type(error) is Exception or type(error).__module__ != "builtins"
    if str(error) and (is_own_report or isinstance(error, OSError)):
        return f"cannot read the mesh ({words})"
    # An IndexError or the like only says that the library expected something else.
    return f"its content breaks the format of {reader.name}, as in a damaged or cut-off file"


def main(request: str, result: str) -> None:
    """Store the mesh or the error, and the files that were read, for the parent process."""
    reader, file, limit = pickle.loads(Path(request).read_bytes())
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (int(limit), int(limit)))
    outcome: RawMesh | InputError
    try:
        with listing_inputs() as inputs:
            outcome = reader.read(file)
    except InputError as error:
        outcome = error
    except UnicodeEncodeError:
        outcome = InputError("its reader takes only paths in UTF-8; rename the file or its folder")
    except MemoryError:
        outcome = InputError(
            f"reading it takes more than the limit of {int(limit) / 2**30:.1f} GiB; "
            "check the counts in its header, or use a coarser mesh"
        )
    except Exception as error:
        outcome = InputError(f"{_cause(error, reader)}; correct the file or export it again")
    Path(result).write_bytes(pickle.dumps((outcome, file.options.used, inputs)))
