"""Giving rank 0's object to all ranks, with one copy of its large arrays for each host.

Such arrays lie in a temporary file that has no name, which the ranks of a host map into memory. The
system reads the parts that they use, and may drop them again. A rank that writes gets its own copy.
"""

import io
import mmap
import pickle
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import accumulate
from typing import IO, Any

import numpy as np
from mpi4py import MPI
from ufl.classes import Expr, FixedIndex

# Arrays of up to so many bytes in all are copied to each rank. Larger ones travel in such parts.
_FEW_BYTES = 2**22
_ALIGNMENT = 64


class NotPortable(Exception):
    """Rank 0 could not pack its value. This is raised on all ranks."""


def broadcast[T](comm: MPI.Intracomm, value: T, known: Sequence[object] = ()) -> T:
    """Rank 0's value, in which each rank has its own `known` objects. This is collective."""
    arrays: list[pickle.PickleBuffer] = []
    stream = io.BytesIO()
    packer = _Packer(stream, protocol=5, buffer_callback=arrays.append)
    packer.places = {id(item): place for place, item in enumerate(known)}
    failure = ""
    try:
        packer.dump(value)
    except Exception as error:  # The other ranks are waiting, whatever has failed.
        failure = repr(error)
    contents = [np.frombuffer(array.raw(), np.uint8) for array in arrays]
    head, sizes, failure = comm.bcast((stream.getvalue(), list(map(len, contents)), failure))
    if failure:
        raise NotPortable(failure)
    buffers = _mapped(comm, contents, sizes) if sum(sizes) > _FEW_BYTES else None
    if buffers is None:
        buffers = contents if comm.rank == 0 else [np.empty(size, np.uint8) for size in sizes]
        for buffer in buffers:
            for start in range(0, len(buffer), _FEW_BYTES):
                comm.Bcast(buffer[start : start + _FEW_BYTES])
    unpacker = _Unpacker(io.BytesIO(head), buffers=buffers)
    unpacker.known = known
    found: T = unpacker.load()
    return found


class _Packer(pickle.Pickler):
    places: dict[int, int]

    def persistent_id(self, item: object) -> int | None:
        return self.places.get(id(item))

    def reducer_override(self, item: Any) -> Any:
        """Leave out the hash that UFL keeps in a node, since each process has other hashes.

        UFL shares its nodes for small numbers, so a foreign hash would reach the user's own forms.
        """
        if isinstance(item, FixedIndex):
            return FixedIndex, (int(item),)
        if isinstance(item, Expr):
            item._hash = None  # UFL computes it again when it is needed.
        return NotImplemented


class _Unpacker(pickle.Unpickler):
    known: Sequence[object]

    def persistent_load(self, place: int) -> object:
        return self.known[place]


def _mapped(
    comm: MPI.Intracomm, contents: list[np.ndarray], sizes: list[int]
) -> list[np.ndarray] | None:
    """Rank 0's bytes in each host's file, or None if some host has no room for one."""
    starts = [0, *accumulate(size + -size % _ALIGNMENT for size in sizes)]
    host, file, mapping = comm.Split_type(MPI.COMM_TYPE_SHARED), None, None
    with ExitStack() as stack:
        stack.callback(host.Free)
        with suppress(OSError):
            if host.rank == 0:
                file = stack.enter_context(
                    tempfile.NamedTemporaryFile(prefix="lagmix-", buffering=0)
                )
        for index, size in enumerate(sizes):
            for start in range(0, size, _FEW_BYTES):
                length = min(_FEW_BYTES, size - start)
                part = np.empty(length, np.uint8)
                if comm.rank == 0:
                    part[:] = contents[index][start : start + length]
                comm.Bcast(part)
                if file and not _is_written(file, part, starts[index] + start):
                    file = None
        if name := host.bcast(file and file.name):
            with suppress(OSError), open(name, "rb") as own:
                mapping = mmap.mmap(own.fileno(), length=0, access=mmap.ACCESS_COPY)
        if comm.allreduce(mapping is None):
            return None
    whole = np.frombuffer(mapping or b"", np.uint8)
    return [whole[start : start + size] for start, size in zip(starts, sizes, strict=False)]


def _is_written(file: IO[bytes], part: np.ndarray, position: int) -> bool:
    with suppress(OSError):
        file.seek(position)
        return file.write(part.data) == len(part)
    return False
