"""Text grids that a header describes: ESRI's ASCII raster, and GSLIB."""

import math
import re

import numpy as np

from ..._system.errors import InputError, unknown
from .model import NUMBER, Grid, Hints

_CUT = "; is the file cut short?"


def _numbers(text: str) -> np.ndarray:
    try:
        values = np.array(text.lower().replace("d", "e").split(), dtype=float)
    except ValueError as error:
        raise InputError(f"a value is not a number ({str(error)[-40:]}); correct it") from None
    return values


def esri(text: str) -> Grid:
    """An ESRI ASCII raster, whose first row is the northern one."""
    head = re.match(
        r"(?:\s*(?!(?i:nan)\b)[A-Za-z_]+[ \t]+\S+[ \t]*\n)*", text := text.replace(",", ".")
    )
    assert head is not None
    words = head[0].lower().split()
    try:
        keys = dict(zip(words[::2], map(float, words[1::2]), strict=True))
        shape = np.array([int(keys["ncols"]), int(keys["nrows"])])
        step = np.array([keys[k] if k in keys else keys["cellsize"] for k in ("dx", "dy")])
        corner = [
            keys[f"{a}llcorner"] if f"{a}llcorner" in keys else keys[f"{a}llcenter"] - h / 2
            for a, h in zip("xy", step, strict=True)
        ]
    except (KeyError, ValueError, OverflowError):
        raise InputError(
            "the header lacks ncols, nrows, a corner or the cell size; export it again"
        ) from None
    values = _numbers(text[head.end() :])
    if len(values) != math.prod(shape.tolist()) or shape.min() < 1:
        raise InputError(f"it has {len(values):,} values for {shape[0]} x {shape[1]} cells{_CUT}")
    values = np.where(values == keys.get("nodata_value", -9999), np.nan, values)
    return Grid([values.reshape(shape[::-1])], True, origin=np.array(corner), size=shape * step)


_GSLIB = re.compile(r"(.*)\n[ \t]*(\d{1,2})((?:[ \t]+[-+.\deE]+)*)[ \t]*\n(?=[ \t]*[A-Za-z_])")


def is_gslib(text: str) -> bool:
    """Whether a title is followed by a count and by the names of so many variables."""
    if not (head := _GSLIB.match(text)) or (
        re.fullmatch(r"\s*(--.*|[A-Z]{2,8}\s*)", head[1]) and "/" in text
    ):
        return False
    names = text[head.end() : head.end() + 9000].split("\n")[: int(head[2])]
    return bool(names) and not any(re.match(rf"\s*{NUMBER}(\s|$)", name) for name in names)


def gslib(text: str, keyword: str | None, hints: Hints) -> Grid:
    """A GSLIB grid, which runs along x, then y, then z, all rising."""
    head = _GSLIB.match(text)
    assert head is not None
    *names, body = text[head.end() :].split("\n", int(head[2]))
    names, values = [name.strip() for name in names], _numbers(body)
    if len(names) != int(head[2]) or len(values) % len(names) or not len(values):
        raise InputError(f"its rows do not all have {head[2]} values{_CUT}")
    if keyword is None and len(names) > 1:
        raise InputError(
            f'it holds the variables {", ".join(names)}; pick one with keyword = "..."'
        )
    folded = [name.casefold() for name in names]
    if keyword is not None and keyword.casefold() not in folded:
        raise unknown("keyword", keyword, names)
    values = values.reshape(-1, len(names))[:, folded.index(keyword.casefold()) if keyword else 0]
    values = np.where(values <= -99, np.nan, values)
    counts = head[3].split()[:3] or re.findall(
        r"\d{1,9}", "".join(re.findall(r"\d+ ?x ?\d+(?: ?x ?\d+)?", head[1])[:1])
    )
    if len(counts) < 2 or not all(word.isdecimal() for word in counts):
        return Grid([values], top_first=False)
    if math.prod(shape := [int(word) for word in counts[::-1]]) != len(values):
        raise InputError(f"it has {len(values):,} values for {' x '.join(counts)} cells{_CUT}")
    return Grid([values.reshape(shape)], stated=True, top_first=False)
