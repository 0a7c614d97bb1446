"""Choosing the reader for a mesh file."""

import pickle
import re
import tempfile
from pathlib import Path

from .._mesh.base import BaseMesh
from .._mesh.build import build
from .._mesh.raw import RawMesh
from .._system.errors import InputError, located
from .._system.files import decode, read_bytes
from .._system.machine import memory_limit, run_module
from . import mfem


def read_mesh(path: Path) -> BaseMesh:
    """Read and check a mesh file."""
    with located(path):
        return build(_read(path))


def _read(path: Path) -> RawMesh:
    content, suffix = read_bytes(path), path.suffix.lower()
    if not content.strip():
        raise InputError("the file is empty; export the mesh again")
    head = decode(content[:400]).lstrip() if suffix in (".mesh", ".msh") else ""
    if head.startswith("MFEM"):
        return mfem.parse(decode(content))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        reader = {".geo": "geo", ".xdmf": "xdmf", ".xmf": "xdmf"}.get(suffix, "suffix")
        if header := re.match(
            r"(?:\$Comments.*?\$EndComments\s+)?\$MeshFormat\s+(\d)\S* +(\d)", head, re.S
        ):
            # gmsh runs as a script whatever it does not recognise, and any option file beside
            # it. So it only sees a copy that starts with the mesh header, alone in a folder.
            if header[2] == "0":
                content = decode(content).encode()
            content = content[content.index(b"$MeshFormat") :]
            _check_counts(content)
            path = folder / "mesh.msh"
            path.write_bytes(content)
            reader = "msh2" if header[1] == "2" else "msh4"
        elif suffix == ".msh" and not head.startswith("("):
            raise InputError("the file has no $MeshFormat header; save it as MSH 2.2 or 4.1")
        # A mesh needs a bounded multiple of its file's size, unless the data lie elsewhere.
        limit = memory_limit()
        if reader not in ("geo", "xdmf"):
            limit = min(limit, 2**31 + 400 * len(content))
        result = folder / "result"
        run_module(f"{__package__}.worker", reader, path.absolute(), result, limit)
        if not result.exists():
            raise InputError(
                f"the reader crashed, or passed its limit of {limit / 2**30:.1f} GiB; "
                "check that the file opens in the program that wrote it, or use a coarser mesh"
            )
        outcome: RawMesh | InputError = pickle.loads(result.read_bytes())
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def _check_counts(content: bytes) -> None:
    """Refuse an MSH header that claims more items than the file has bytes."""
    for section, first, second in re.findall(
        rb"\$(Nodes|Elements)\n(\d{1,99})(?: (\d{1,99}))?", content
    ):
        if (count := int(second or first)) > len(content):
            raise InputError(
                f"the header claims {count:,} {section.decode().lower()}, but the file's "
                f"{len(content):,} bytes are the limit; export the mesh again"
            )
