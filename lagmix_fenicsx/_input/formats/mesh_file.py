"""What the reader of a mesh format is given."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ..._system.files import decode, read_bytes
from .ledger import Ledger


@dataclass(frozen=True)
class ReadOptions:
    """How to read a mesh.

    Attributes:
        parameters: Numbers that are handed to a .geo script.
        gap: The relative gap within which cells must follow a drawing, or None to mesh it as it is.
        regions: The cell field that holds the region numbers, if not one of the usual ones.
        used: Receives the parameters that the script uses.
    """

    parameters: dict[str, float] = field(default_factory=dict)
    gap: float | None = None
    regions: str | None = None
    used: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class MeshFile:
    """A file that is to be read as a mesh.

    Attributes:
        scratch: An empty folder, which is removed afterwards.
        options: What the case says about reading it.
        markers: Further XML files of the case, which only DOLFIN's format reads with the mesh.
        ledger: Receives the account of what the file holds.
    """

    path: Path
    scratch: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    markers: tuple[Path, ...] = ()
    ledger: Ledger = field(default_factory=Ledger)

    @cached_property
    def content(self) -> bytes:
        return read_bytes(self.path)

    @cached_property
    def text(self) -> str:
        return decode(self.content)

    def copy(self, content: bytes, suffix: str) -> Path:
        """A file with this content in the scratch folder, for a library to read in its place."""
        path = self.scratch / f"mesh{suffix}"
        path.write_bytes(content)
        return path
