"""Reading a certificate. Every rank reads all of it, and so finds the same faults."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

FORMAT = 1


class Damaged(Exception):
    """A file is not what its format demands. The message gives the cause."""


@dataclass(frozen=True)
class Certificate:
    """The header and the arrays of a certificate."""

    header: dict[str, Any]
    arrays: dict[str, np.ndarray]

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.arrays:
            raise Damaged(f"it has no array {name!r}")
        return self.arrays[name]

    def varies(self, *names: str) -> bool:
        """Whether any datum with one of these names has more than one value in a cell or facet."""
        data = (array for key, array in self.arrays.items() if key.split("/")[-1] in names)
        return any(array.shape[1] > 1 for array in data)


def read(path: Path) -> Certificate:
    """The certificate in a file, with all its numbers finite and all its indices in range."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").item())
        version = header["format"]
    except Exception:  # A damaged archive raises errors of many types.
        raise Damaged("it is cut short, or is no certificate") from None
    if version != FORMAT:
        raise Damaged(f"it has the format {version!r}, and this release reads {FORMAT}")
    for name, array in arrays.items():
        if array.dtype.kind not in "bif" or not np.all(np.abs(array) < 1e150):
            raise Damaged(f"the array {name!r} holds something other than finite numbers")

    certificate = Certificate(header, arrays)
    cells, points = certificate["cells"], certificate["points"]
    if cells.dtype.kind != "i" or cells.min() < 0 or cells.max() >= len(points):
        raise Damaged("its cells name points that it does not hold")
    if any(
        len(certificate[name]) != len(cells)
        for name in ("condition", "region", "mean_pressure", "misfit")
    ):
        raise Damaged("an array does not fit the mesh")
    return certificate
