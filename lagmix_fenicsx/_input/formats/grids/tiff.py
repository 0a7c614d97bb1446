"""TIFF images and stacks through tifffile, with the voxel size of ImageJ and OME files."""

import io
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from ...._system.errors import InputError
from ..mesh_file import Ledger, refusal
from . import picture
from .model import NUMBER, Grid, GridFile, Hints, even_widths, in_words

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPageSeries

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# These tags say how the pixels are stored, or are used below.
_UNDERSTOOD_TAGS = (
    *("ImageWidth", "ImageLength", "ImageDepth", "BitsPerSample", "SampleFormat", "Compression"),
    *("PhotometricInterpretation", "SamplesPerPixel", "ExtraSamples", "PlanarConfiguration"),
    *("StripOffsets", "StripByteCounts", "RowsPerStrip", "Predictor", "FillOrder", "ColorMap"),
    *("TileWidth", "TileLength", "TileDepth", "TileOffsets", "TileByteCounts", "NewSubfileType"),
    *("XResolution", "YResolution", "ResolutionUnit", "Orientation", "PageNumber", "Software"),
)
_UNDERSTOOD_IMAGEJ = (
    *("ImageJ", "images", "slices", "frames", "channels", "hyperstack", "mode", "loop"),
    *("spacing", "unit", "yunit", "zunit"),
)
_WHITE_IS_ZERO, _PALETTE = 0, 3  # values of the tag PhotometricInterpretation
_NANOMETRES = {"nm": 1, "um": 1e3, "micron": 1e3, "microns": 1e3, "mm": 1e6, "cm": 1e7, "m": 1e9}


def recognises(file: GridFile) -> bool:
    """Whether the file starts as TIFF or BigTIFF does."""
    return file.content.startswith(_SIGNATURES)


def read(file: GridFile) -> Grid:
    """The stored values of an image or a stack, whatever colours they are shown in."""
    import tifffile

    try:
        with _complaints() as complaints, tifffile.TiffFile(io.BytesIO(file.content)) as tiff:
            grid = Grid([_values(tiff, file.hints, file.ledger)], stated=True, is_image=True)
            _account_for_tags(tiff, grid, file.ledger)
            _use_voxel_size(tiff, grid, file.ledger)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # tifffile and its codecs raise errors of many types
        raise picture.damaged(complaints[0] if complaints else error) from None
    if complaints:
        raise picture.damaged(complaints[0])
    return grid


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect tifffile's reports of lost data. It only logs them, and returns what it has read."""
    messages: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        text = re.sub(r"<tifffile[^>]*> *", "", record.getMessage())
        if record.levelno >= logging.ERROR or re.search("missing|failed|invalid|corrupt", text):
            messages.append(text)
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield messages
    finally:
        logger.removeFilter(collect)


def _values(tiff: "TiffFile", hints: Hints, ledger: Ledger) -> np.ndarray:
    """The array, indexed [y, x] or [z, y, x]."""
    images = [series for series in tiff.series if not series.keyframe.is_reduced]
    if not images:
        raise InputError("the file holds no image; save it again")
    if len(images) < len(tiff.series) or len(images[0].levels) > 1:
        ledger.found("image", ["of reduced size"])
    samples = images[0].keyframe.samplesperpixel
    voxels = sum(math.prod(series.shape) for series in images) // samples
    hints.check_size(voxels, stored_bytes=2 * samples * images[0].dtype.itemsize)
    arrays = [_series_values(tiff, series, ledger) for series in images]
    if len(arrays) == 1:
        return arrays[0]
    # A stack that was written slice by slice has a series for each.
    if any(array.shape != arrays[0].shape or array.ndim != 2 for array in arrays):
        shapes = ", ".join(in_words(array.shape[::-1]) for array in arrays[:4])
        raise InputError(f"it holds several images ({shapes}); save each to a file of its own")
    return np.stack(arrays)


def _stored(tiff: "TiffFile", series: "TiffPageSeries") -> np.ndarray:
    """The array of a series.

    tifffile takes the slices of an ImageJ stack to lie end to end, as ImageJ writes them. Other
    programs copy its header and put their pages apart, so the pages' own offsets count.
    """
    if tiff.is_imagej and len(tiff.pages) * series.keyframe.size == math.prod(series.shape):
        return np.stack([page.asarray() for page in tiff.pages]).reshape(series.shape)
    return np.asarray(series.asarray())


def _series_values(tiff: "TiffFile", series: "TiffPageSeries", ledger: Ledger) -> np.ndarray:
    values, axes = _stored(tiff, series), series.axes
    if values.dtype.kind not in "fiub":
        raise InputError(f"the image holds {values.dtype} and not real numbers; save it as grey")
    if "S" in axes:
        samples = np.moveaxis(values, axes.index("S"), -1)
        has_alpha = samples.shape[-1] in (2, 4) and any(series.keyframe.extrasamples)
        values = picture.grey(samples, has_alpha=has_alpha, ledger=ledger)
        axes = axes.replace("S", "")
    sizes = zip(axes[:-2], values.shape[:-2], strict=True)
    stacked = [(axis, count) for axis, count in sizes if count > 1]
    if len(stacked) > 1 or values.ndim < 2:
        raise InputError(
            f"it has the axes {axes} with {in_words(values.shape)} entries, so it is no single "
            "image or volume; save one channel at one time"
        )
    if not stacked:
        return values.reshape(values.shape[-2:])
    if meaning := {"C": "channels", "T": "frames in time"}.get(stacked[0][0]):
        ledger.warn(f"It calls its pages {meaning}. They are taken as slices along z.")
    return values.reshape(-1, *values.shape[-2:])


def _account_for_tags(tiff: "TiffFile", grid: Grid, ledger: Ledger) -> None:
    page = tiff.pages.first
    ledger.found("tag", (tag.name for tag in page.tags))
    ledger.used("tag", _UNDERSTOOD_TAGS)
    if tiff.is_imagej or tiff.is_ome or tiff.is_shaped:
        ledger.used("tag", ["ImageDescription"])
    for metadata in tiff.shaped_metadata or ():
        ledger.found("header field", metadata)
        ledger.used("header field", ["shape", "axes", "truncated"])
    if page.tags.valueof("Orientation", 1) != 1:
        ledger.warn("It asks to be shown turned or mirrored. Its rows are used as they are stored.")
    if page.photometric == _PALETTE:
        ledger.note("Its values are the numbers of the colours in its palette.")
    elif page.photometric == _WHITE_IS_ZERO:
        ledger.note("Its stored values are used, of which 0 is shown as white.")
    if "GDAL_NODATA" in page.tags:
        values = grid.components[0]
        missing = values == values.dtype.type(float(page.tags.valueof("GDAL_NODATA")))
        if missing.any():
            grid.components = [np.where(missing, np.nan, values)]
        ledger.used("tag", ["GDAL_NODATA"])
    _warn_of_scaling(page.tags.valueof("GDAL_METADATA", ""), ledger)
    if "ModelTransformationTag" in page.tags:
        raise refusal("tag", "ModelTransformationTag", "may turn the grid", "save it north up")


def _warn_of_scaling(gdal_metadata: str, ledger: Ledger) -> None:
    """GDAL may store packed values, which stand for value * scale + offset."""
    items = re.findall(rf'role="(scale|offset)"[^>]*>\s*({NUMBER})', gdal_metadata)
    neutral = {"scale": 1, "offset": 0}
    if stated := [f"the {role} {text}" for role, text in items if float(text) != neutral[role]]:
        ledger.warn(
            f"It gives its values {' and '.join(stated)}, but the stored values are used. "
            "To apply that, save it unscaled, as gdal_translate -unscale -ot Float32 does."
        )


def _use_voxel_size(tiff: "TiffFile", grid: Grid, ledger: Ledger) -> None:
    tags = tiff.pages.first.tags
    resolution = (_ratio(tags.valueof("XResolution")), _ratio(tags.valueof("YResolution")))
    lengths = None
    if tiff.is_imagej:
        lengths = _imagej_lengths(tiff.imagej_metadata, resolution, len(grid.counts), ledger)
    elif tiff.is_ome:
        lengths = _ome_lengths(tiff.ome_metadata)
    elif "ModelPixelScaleTag" in tags:
        lengths = [(step, "map units") for step in tags.valueof("ModelPixelScaleTag")[:2]]
        ledger.used("tag", ["ModelPixelScaleTag"])
    if not lengths:
        picture.use_print_resolution(grid, resolution, ledger)
        return
    dim, unit = len(grid.counts), lengths[0][1]
    steps = [length * _conversion(own_unit, unit) for length, own_unit in lengths[:dim]]
    if len(steps) < dim:
        steps.append(steps[0])
        ledger.warn("It gives no distance between its slices, so the width of a pixel is taken.")
    grid.widths, grid.length_unit = even_widths(grid.counts, steps), unit
    ledger.note(f"Its cells measure {in_words(f'{step:.6g}' for step in steps)} {unit}.")


def _ratio(fraction: tuple[int, int] | None) -> float:
    return fraction[0] / fraction[1] if fraction and all(fraction) else 1.0


def _imagej_lengths(
    metadata: dict[str, Any], resolution: tuple[float, float], dim: int, ledger: Ledger
) -> list[tuple[float, str]] | None:
    """The voxel's sides with their units, as far as they are given."""
    ledger.found("header field", metadata)
    ledger.used("header field", _UNDERSTOOD_IMAGEJ)
    if "cf" in metadata:
        ledger.warn("ImageJ shows its values calibrated. The stored values are used.")
    if "unit" not in metadata and "spacing" not in metadata and resolution == (1, 1):
        return None
    unit = _unit(metadata.get("unit", "units"))
    lengths = [(1 / resolution[0], unit), (1 / resolution[1], _unit(metadata.get("yunit", unit)))]
    depth_unit = _unit(metadata.get("zunit", unit))
    if "spacing" in metadata:
        return [*lengths, (abs(float(metadata["spacing"])), depth_unit)]
    if dim == 2 or depth_unit not in _NANOMETRES:
        # Inches or pixels come from a resolution for printing, which says nothing of the depth.
        return lengths
    if lengths[0] != (1, depth_unit):
        ledger.warn(
            f"It gives no distance between its slices. As in ImageJ, 1 {depth_unit} is taken; "
            "if that is wrong, give the grid's size or spacing yourself."
        )
    return [*lengths, (1.0, depth_unit)]


def _ome_lengths(description: str) -> list[tuple[float, str]]:
    """The voxel's sides with their units, as far as they are given. The default is micrometres."""
    pixels = ElementTree.fromstring(description).find(".//{*}Pixels")
    given = {} if pixels is None else pixels.attrib
    lengths = []
    for key in ("PhysicalSizeX", "PhysicalSizeY", "PhysicalSizeZ"):
        if key in given:
            lengths.append((float(given[key]), _unit(given.get(f"{key}Unit", "um"))))
        elif key != "PhysicalSizeZ":
            lengths.append(lengths[0] if lengths else (1.0, "um"))
    return lengths if any(key.startswith("PhysicalSize") for key in given) else []


def _unit(name: object) -> str:
    return re.sub(r"\\u00[Bb]5|[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", str(name))


def _conversion(unit: str, wanted: str) -> float:
    if unit == wanted:
        return 1.0
    if unit not in _NANOMETRES or wanted not in _NANOMETRES:
        raise InputError(f"its axes have the units {wanted} and {unit}; give them one unit")
    return _NANOMETRES[unit] / _NANOMETRES[wanted]
