"""The options of `lagmix effective`. This module imports nothing heavy."""

import argparse

SUMMARY = "bound the effective conductivity and tortuosity of an image or grid"
EXAMPLES = """\
  lagmix effective scan.tif --values 0-89=1,default=0       grey 0 to 89 conducts
  mpirun -n 4 lagmix effective cell.npy --periodic --tol 0.02
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file", metavar="FILE", help="an image, a stack such as 'slice*.png', a grid or a case file"
    )
    add(
        "--values",
        type=_table,
        metavar="LIST",
        help="the conductivity of each grey value or range, as in 0-89=1,default=0",
    )
    add("--axes", metavar="XYZ", help="the directions, such as x or xz (default: all)")
    add(
        "--periodic",
        action="store_true",
        help="treat the image as a periodic cell, and give the full tensor",
    )
    add(
        "--crop",
        metavar="SLICES",
        help="use only this part, given as NumPy slices for z, y, x, as in :64,:64,:64",
    )
    add(
        "--spacing",
        type=_numbers,
        metavar="DX,DY,DZ",
        help="voxel size (default: the file's, or 1)",
    )
    add(
        "--split",
        type=int,
        default=1,
        metavar="N",
        help="divide each voxel N times along each axis",
    )
    add(
        "--tol",
        type=float,
        help="split the voxels until each interval's half-width is at most this share of its value",
    )
    add(
        "--cells",
        type=_numbers,
        metavar="NX,NY,NZ",
        help="the number of voxels along each axis, if the file does not say",
    )
    add("--dtype", metavar="TYPE", help="the number type of a raw volume (default: uint8)")
    add(
        "--byte-order",
        choices=("little", "big"),
        help="the byte order of a raw volume (default: little)",
    )
    add("--keyword", metavar="NAME", help="the array to read, if the file holds several")
    add(
        "--out",
        metavar="DIR",
        help="output folder (default: results/<name>-effective, or -periodic)",
    )
    add(
        "--overwrite",
        action="store_true",
        help="remove earlier results in the output folder, and start afresh",
    )
    add("--no-figures", action="store_true", help="write no report and no figures")
    add("--quiet", action="store_true", help="print only the answers")
    add("--dry-run", action="store_true", help="print the size and the memory, and solve nothing")


def _table(text: str) -> dict[str, str]:
    pairs = [[word.strip() for word in item.split("=")] for item in text.split(",")]
    is_well_formed = all(len(pair) == 2 and all(pair) for pair in pairs)
    if not is_well_formed or len({pair[0] for pair in pairs}) < len(pairs):
        raise argparse.ArgumentTypeError(
            f"cannot use {text!r}; name each grey value or range once, as in 0-89=1,default=0"
        )
    return {grey: value for grey, value in pairs}  # noqa: C416 (mypy takes no lists as pairs)


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace("x", ",").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"cannot use {text!r}; give numbers with commas between them, x first"
        ) from None
