"""PNG and BMP images, through Pillow, and what all images have in common."""

import io
import warnings
from typing import TYPE_CHECKING

import numpy as np

from ...._system.errors import InputError, shorten
from ..mesh_file import Ledger
from .model import Grid, GridFile, even_widths

if TYPE_CHECKING:
    import PIL.Image

# These entries of Pillow's say how the pixels are stored, or are used below.
_UNDERSTOOD = ("compression", "interlace", "dpi", "aspect")


def recognises(file: GridFile) -> bool:
    """Whether the file is named as an image. One that is named as TIFF may be of another kind."""
    return file.path.suffix.lower() in (".png", ".bmp", ".tif", ".tiff")


def read(file: GridFile) -> Grid:
    """The grey values of an image, or the numbers of its colours if it has a palette."""
    from PIL import Image, ImageSequence, UnidentifiedImageError

    try:
        with (
            warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
            Image.open(io.BytesIO(file.content)) as image,
        ):
            pixels = image.width * image.height * getattr(image, "n_frames", 1)
            file.hints.check_size(pixels, stored_bytes=3 * len(image.getbands()))
            layers = [_layer(frame, file.ledger) for frame in ImageSequence.Iterator(image)]
            entries = {str(key): value for key, value in image.info.items()}
        values = layers[0] if len(layers) == 1 else np.stack(layers)
    except (InputError, MemoryError):
        raise
    except Image.DecompressionBombError:
        raise InputError("it has more pixels than Pillow's limit; save it as TIFF") from None
    except UnidentifiedImageError:
        raise InputError("the file does not start as an image does; save it again") from None
    except Exception as error:  # Pillow raises errors of many types
        raise damaged(error) from None
    file.ledger.found("header field", entries)
    file.ledger.used("header field", _UNDERSTOOD)
    grid = Grid([values], stated=True, is_image=True)
    resolution = entries.get("dpi") or entries.get("aspect") or (1, 1)
    use_print_resolution(grid, resolution, file.ledger)
    return grid


def _layer(frame: "PIL.Image.Image", ledger: Ledger) -> np.ndarray:
    values = np.asarray(frame)
    if frame.mode == "1":
        return values.view(np.uint8) != 0  # Pillow's booleans hold the byte 255
    if frame.mode == "P":
        colours = np.asarray(frame.convert("RGB"))
        # Programs that shrink files give a grey image a palette, in an order of their own.
        if np.all(colours == colours[..., :1]):
            return colours[..., 0]
        ledger.note("Its values are the numbers of the colours in its palette.")
        return values
    if values.ndim == 3:
        return grey(values, has_alpha=frame.mode in ("LA", "RGBA"), ledger=ledger)
    return values


def grey(samples: np.ndarray, has_alpha: bool, ledger: Ledger) -> np.ndarray:
    """The one value of each pixel, from samples along the last axis that must all agree."""
    if has_alpha:
        samples, alpha = samples[..., :-1], samples[..., -1]
        if alpha.min() != alpha.max():
            ledger.warn("Parts of it are transparent. They count with the grey that lies beneath.")
    if np.any(samples != samples[..., :1]):
        raise InputError("the image has colours; save its phases as grey values, or with a palette")
    return samples[..., 0]


def use_print_resolution(grid: Grid, resolution: tuple[float, float], ledger: Ledger) -> None:
    """Take the pixels' shape from their number per length along x and y.

    Their size is not taken, since most programs write a resolution such as 72 dpi unasked.
    """
    along_x, along_y = map(float, resolution)
    if not (along_x > 0 and along_y > 0) or along_x == along_y == 1:
        return
    if along_x == along_y:
        ledger.found("header field", [f"resolution ({along_x:.6g} pixels per unit)"])
        return
    steps = [1, along_x / along_y, 1][: len(grid.counts)]
    grid.widths = even_widths(grid.counts, steps)
    ledger.warn(f"By its resolution, a pixel of width 1 has the height {steps[1]:.6g}.")


def damaged(cause: object) -> InputError:
    """The error for an image that its library cannot read whole."""
    return InputError(
        f"the image is damaged or cut short (its reader says {shorten(str(cause), 120)}); "
        "save it again"
    )
