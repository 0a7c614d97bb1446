"""Reading people's files, and writing ours so that a kill never leaves half of one."""

import codecs
import fcntl
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from .errors import InputError, StorageError, located
from .machine import check_memory, within_memory

PARTIAL = ".lagmix-partial"

# A reader holds each word of a text as a string, and then as a number. A sample tells their count.
_BYTES_PER_WORD = 100
_SAMPLE_BYTES = 4096

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


_INPUTS: ContextVar[list[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def listing_inputs() -> Iterator[list[Path]]:
    """Collect the path of every input file that is read inside."""
    paths: list[Path] = []
    token = _INPUTS.set(paths)
    try:
        yield paths
    finally:
        _INPUTS.reset(token)


def list_input(path: Path) -> None:
    """Enter a file that a library reads for us. `read_bytes` enters its own."""
    paths = _INPUTS.get()
    if paths is not None:
        paths.append(path)


def read_bytes(path: Path) -> bytes:
    """The content of an input file."""
    list_input(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is not a regular file; name a file")
        with path.open("rb") as file, within_memory():
            size = os.fstat(file.fileno()).st_size
            check_memory(size, f"its {size:,} bytes")
            return file.read()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the file ({cause}); check the path") from None


def check_text(content: bytes, size: int) -> None:
    """Refuse so many bytes of text like this if its words will not fit into memory."""
    sample = content[len(content) // 2 :][:_SAMPLE_BYTES]
    words = len(re.findall(rb"[^\s,;]+", sample)) * size // max(len(sample), 1)
    check_memory(_BYTES_PER_WORD * words + 3 * size, f"its {size:,} bytes of text")


def decode(content: bytes) -> str:
    """Text with Unix line ends, from UTF-8, UTF-16, UTF-32 or else Windows-1252.

    A wrong guess of the code page can only change accented letters. These stand in comments, or
    in names that must then match the mesh or the disk, so it cannot change a number silently.
    """
    check_text(content, size=len(content))
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:8]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise InputError("the file is not readable text; save it as UTF-8") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def read_text(path: Path) -> str:
    """The text of an input file, however it was saved."""
    return decode(read_bytes(path))


def sha256(path: Path) -> str:
    """The hash of an input file."""
    with located(path), listing_inputs():  # To hash a file does not make it an input.
        return hashlib.sha256(read_bytes(path)).hexdigest()


def hashes(paths: Iterable[Path], folder: Path) -> dict[str, str]:
    """The hash of each file, under its name relative to the folder if it was named so."""
    found, seen = {}, set()
    for path in paths:
        if path.resolve() not in seen:
            seen.add(path.resolve())
            name = os.path.relpath(path, folder)
            is_elsewhere = path.is_absolute() and not path.is_relative_to(folder)
            if is_elsewhere or (folder / name).resolve() != path.resolve():
                name = str(path.absolute())
            found[name] = sha256(path)
    return found


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is written.

    If `durable`, the content reaches the disk first, and so outlives a power cut too.
    """
    scratch = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        if durable:
            with scratch.open("rb") as file:
                os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise StorageError(
            f"{path}: cannot write the file ({error.strerror or error}); earlier results are "
            "whole, so free some space or check the permissions, then run the same command again"
        ) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str, durable: bool = True) -> None:
    """Write a UTF-8 file atomically."""
    with replacing(path, durable) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Wait for and hold a lock, which the system releases if the process dies."""
    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError as error:
            raise StorageError(
                f"{path.parent}: this file system cannot lock files ({error.strerror}); set "
                "XDG_CACHE_HOME to a folder on one that can, such as a node's own disk"
            ) from None
        yield
