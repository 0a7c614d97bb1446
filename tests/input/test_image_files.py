"""Images and volumes give their stored values and the size of their voxels."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin
from support import FAULTS, grid_of

import lagmix_fenicsx as lm

PHASES = (np.arange(6 * 7).reshape(6, 7) + np.arange(5)[:, None, None]) % 3
VALUES = {0: 10, 1: 20, "default": 30}
GREY = {"photometric": "minisblack"}


def values_of(path):
    """The grey values of a file, through a table that maps each to itself."""
    return grid_of(path, values={grey: grey for grey in range(-1, 256)}).grid.components[0]


def said(loaded):
    return " ".join(map(str, loaded.notices))


@pytest.mark.parametrize("name", ["bool", "float64", "imagej-big", "imagej", "int64", "miniswhite"])
def test_a_tiff_file_gives_what_tifffile_reads(name):
    path = FAULTS / f"files/tiff/{name}.tif"
    stored = tifffile.imread(path)
    assert stored.shape == (5, 6, 7)
    assert np.array_equal(values_of(path), stored)


@pytest.mark.parametrize("dtype", ["u1", "i2", ">u2", "u4", "i8", "f4", ">f8"])
def test_every_type_as_compressed_tiff_and_as_raw_bytes(dtype):
    array = PHASES.astype(dtype)
    tifffile.imwrite("v.tif", array, compression="lzw", **GREY)
    array.tofile("v.raw")
    raw = {"dtype": array.dtype.name, "byte_order": "big" if ">" in dtype else "little"}
    for loaded in (
        grid_of("v.tif", values=VALUES),
        grid_of("v.raw", values=VALUES, cells=[7, 6, 5], **raw),
    ):
        assert np.array_equal(loaded.grid.components[0], 10 + 10 * PHASES)


def test_slices_that_were_written_one_by_one_form_a_stack():
    for number, layer in zip((1, 2, 9, 10, 11), PHASES.astype("u1"), strict=True):
        tifffile.imwrite("all.tif", layer, append=True)
        tifffile.imwrite(f"slice{number}.tif", layer)
    for source in ("all.tif", "slice*.tif", Path("slice*.tif").absolute()):
        assert np.array_equal(values_of(source), PHASES)


def test_the_voxel_size_of_imagej_and_ome_follows_a_crop():
    array = PHASES.astype("u1")
    imagej = {"axes": "ZYX", "spacing": 3000, "unit": "um", "zunit": "nm"}
    tifffile.imwrite("ij.tif", array, imagej=True, resolution=(2, 4), metadata=imagej)
    ome = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 3}
    tifffile.imwrite("v.ome.tif", array, metadata=ome, **GREY)
    for name in ("ij.tif", "v.ome.tif"):
        part = grid_of(name, values=VALUES, crop="1:3, :, :4")
        assert [w.tolist() for w in part.widths] == [[0.5] * 4, [0.25] * 6, [3] * 2]
        assert grid_of(name, values=VALUES, crop=":, 0").grid.size.tolist() == [3.5, 15]


def test_palettes_give_numbers_of_colours_or_their_greys():
    labels = values_of(FAULTS / "files/tiff/labels.png")
    assert np.array_equal(labels, PHASES[0])
    colours = np.arange(3 * 256, dtype="u2").reshape(3, 256)
    tifffile.imwrite("p.tif", PHASES.astype("u1"), photometric="palette", colormap=colours)
    assert np.array_equal(values_of("p.tif"), PHASES)
    image = Image.fromarray(np.array([[0, 1]], dtype="u1"))
    image.putpalette([200, 200, 200, 7, 7, 7])
    image.save("grey.png")
    assert values_of("grey.png").tolist() == [[200, 7]]


@pytest.mark.parametrize(
    "values", [{0: 2, 1: 5}, {255: 5, "default": 2}, {"0-127": 2, "128-255": 5}]
)
def test_a_set_pixel_of_a_mask_is_1_or_255(values):
    Image.fromarray(np.array([[True, False]])).save("mask.png")
    assert grid_of("mask.png", values=values).grid.components[0].tolist() == [[5, 2]]


def test_ranges_include_both_ends_and_may_not_disagree():
    np.save("greys.npy", [[-5, 0, 89], [90, 255, 300]])
    values = {"-9--1": 4, "0-89": 1, "90 - 255": 2, "default": 3}
    assert grid_of("greys.npy", values=values).grid.components[0].tolist() == [[4, 1, 1], [2, 2, 3]]
    with pytest.raises(lm.InputError, match="0-90 and 90-255 both hold the value 90"):
        grid_of("greys.npy", values={"0-90": 1, "90-255": 2, "default": 0})
    with pytest.raises(lm.InputError, match="the value -5 occurs but is not listed"):
        grid_of("greys.npy", values={"0-300": 1})


def test_unknown_tags_and_fields_are_mentioned():
    extra = [(65001, "s", 0, "scanner", True)]
    metadata = {"axes": "ZYX", "tilt": 3}
    tifffile.imwrite("v.tif", PHASES.astype("u1"), imagej=True, metadata=metadata, extratags=extra)
    assert "the tag 65001; the header field tilt" in said(grid_of("v.tif", values=VALUES))
    text = PngImagePlugin.PngInfo()
    text.add_text("Voxel", "2 um")
    Image.fromarray(PHASES[0].astype("u1")).save("v.png", pnginfo=text)
    assert "the header field Voxel" in said(grid_of("v.png", values=VALUES))


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"metadata": None}])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_stack_that_is_cut_short_is_never_taken_for_a_smaller_one(options, share):
    tifffile.imwrite("v.tif", PHASES.astype("u1"), **GREY, **options)
    content = Path("v.tif").read_bytes()
    Path("v.tif").write_bytes(content[: int(share * len(content))])
    try:
        stored = values_of("v.tif")
    except lm.InputError as error:
        assert str(error).startswith("v.tif: the image is damaged or cut short")
    else:  # only the later pages' headers are lost, and the first one describes the stack
        assert np.array_equal(stored, PHASES)


def test_a_stack_that_lacks_its_last_page_is_refused():
    first, *rest = map(Image.fromarray, PHASES.astype("u1"))
    first.save("v.tif", save_all=True, append_images=rest)
    with tifffile.TiffFile("v.tif") as tiff:
        last = tiff.pages[-1].offset
    Path("v.tif").write_bytes(Path("v.tif").read_bytes()[:last])
    with pytest.raises(lm.InputError, match=r"^v.tif: the image is damaged or cut short"):
        grid_of("v.tif", values=VALUES)


def test_what_is_no_single_grey_volume_is_refused():
    tifffile.imwrite("time.tif", np.zeros((2, 5, 6, 7), "u1"), imagej=True)
    tifffile.imwrite("colour.tif", PHASES[..., :3].astype("u1"), photometric="rgb")
    Path("v.raw").write_bytes(bytes(16))
    for name, keys, cause in (
        ("time.tif", {}, "no single image or volume"),
        ("colour.tif", {}, "has colours"),
        ("v.raw", {}, "does not give its shape"),
        ("v.raw", {"cells": [2, 2, 2]}, "16 bytes, but 2 x 2 x 2 values of type uint8 take 8"),
    ):
        with pytest.raises(lm.InputError, match=f"^{name}: .*{cause}"):
            grid_of(name, values=VALUES, **keys)


@pytest.mark.parametrize(("unit", "depth"), [("inch", 0.01), ("pixel", 0.01), ("um", 1)])
def test_a_stack_of_imagej_that_gives_no_spacing(unit, depth):
    metadata = {"axes": "ZYX", "unit": unit}
    array = PHASES.astype("u1")
    tifffile.imwrite("v.tif", array, imagej=True, resolution=(100, 100), metadata=metadata)
    loaded = grid_of("v.tif", values=VALUES)
    assert [widths[0] for widths in loaded.widths] == [0.01, 0.01, depth]
    assert "Warning: v.tif: It gives no distance between its slices" in said(loaded)
