"""Choosing the reader for a grid file, and the readers of arrays and images."""

import io
import math
import re
import zipfile
from pathlib import Path

import numpy as np

from ..._system.errors import InputError, located, unknown
from ..._system.files import decode, read_bytes
from . import eclipse, headed, table
from .model import MAX_VALUES, Grid, Hints

IMAGES = (".png", ".tif", ".tiff", ".bmp")


def read_grid(path: Path, keyword: str | None, hints: Hints) -> Grid:
    """The values of a grid file. The keyword picks one of several arrays."""
    with located(path):
        content = read_bytes(path)
        if content.startswith(b"\x93NUMPY"):
            return Grid([_array(content)])
        if content.startswith(b"PK\x03\x04"):
            return _archive(content, keyword, hints)
        if path.suffix.lower() in IMAGES:
            return _image(content)
        return parse(decode(content), keyword, hints, path.parent)


def parse(text: str, keyword: str | None, hints: Hints, folder: Path = Path()) -> Grid:
    """The values of a grid in any of the text formats."""
    text = text.replace("\u2212", "-")
    if re.match(r"(?i)\s*ncols\s", text):
        return headed.esri(text)
    if headed.is_gslib(text):
        return headed.gslib(text, keyword, hints)
    if keyword is not None or eclipse.is_deck(text):
        return eclipse.parse(text, keyword, hints, folder)
    return table.parse(text, hints)


def _array(content: bytes) -> np.ndarray:
    file = io.BytesIO(content)
    try:
        first = np.lib.format.read_magic(file) == (1, 0)
        header = (
            np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = header(file)
        if dtype.kind not in "fiub" or math.prod(shape) * dtype.itemsize > len(content):
            raise ValueError
        return np.asarray(np.load(io.BytesIO(content), allow_pickle=False), dtype=float)
    except Exception:  # NumPy's header parser raises errors of many types
        raise InputError("this is not a whole array of real numbers; save it again") from None


def _archive(content: bytes, keyword: str | None, hints: Hints) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = [e for e in archive.infolist() if e.filename.endswith(".npy")]
            if not entries or sum(entry.file_size for entry in entries) > 32 * MAX_VALUES:
                raise ValueError
            arrays = {entry.filename[:-4]: archive.read(entry) for entry in entries}
    except Exception:  # a damaged archive raises errors of many types
        raise InputError(
            "this is no whole .npz file within the limit; save a spreadsheet as CSV"
        ) from None
    by_axis = {
        m[1].lower(): name
        for name in arrays
        if (m := re.fullmatch(r"(?i)(?:k|perm)_?([xyz])", name))
    }
    if keyword is not None and keyword not in arrays:
        raise unknown("keyword", keyword, arrays)
    if keyword is not None or len(arrays) == 1:
        names = [keyword or next(iter(arrays))]
    elif "x" in by_axis and (hints.dim == 3 or "z" not in by_axis):
        names = [by_axis.get(axis, by_axis["x"]) for axis in "xyz"[: hints.dim]]
    else:
        raise InputError(f'it holds the arrays {", ".join(arrays)}; pick one with keyword = "..."')
    notices = [f"Its arrays {', '.join(names)} are taken along the axes."] * (len(names) > 1)
    return Grid([_array(arrays[name]) for name in names], notices=notices)


def _image(content: bytes) -> Grid:
    from PIL import Image, ImageSequence

    try:
        with Image.open(io.BytesIO(content)) as image:
            if image.width * image.height * getattr(image, "n_frames", 1) > 20 * MAX_VALUES:
                raise ValueError
            frames = ImageSequence.Iterator(image)
            layers = [
                np.asarray(f.convert("RGB") if f.mode in ("P", "1", "LA", "RGBA") else f)
                for f in frames
            ]
        stack = np.array(layers)
    except Exception:  # Pillow raises errors of many types
        raise InputError("this is not a whole image within the limit; save it again") from None
    if stack.ndim == 4:
        if np.any(stack != stack[..., :1]):
            raise InputError("the image has colours; save its phases as grey values")
        stack = stack[..., 0]
    return Grid([stack[0] if len(stack) == 1 else stack], stated=True)
