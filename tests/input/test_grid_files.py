"""Lists of positions and values, and grids from programs whose formats are not read."""

from pathlib import Path

import numpy as np
import pytest
from support import grid_of

import lagmix_fenicsx as lm
from lagmix_fenicsx._image.reading import read_image

LAYERS = {0: 1, 5: 2, 10: 4}


def write_list(header, values="{k}"):
    """Three layers across x, whose harmonic mean is 12/7 and whose mean is 7/3."""
    rows = [f"{x},{y},{values.format(k=k)}" for y in (0, 1) for x, k in LAYERS.items()]
    Path("k.csv").write_text("\n".join([header, *rows]))
    return Path("k.csv")


@pytest.mark.parametrize(
    ("header", "values", "along_y"),
    [
        ("x,y,k", "{k}", 7 / 3),
        ("Easting,Northing,K", "{k}", 7 / 3),
        ("", "{k}", 7 / 3),
        ("i,j,kx,ky", "{k},9", 9),
        ("X (m),Y (m),Kyy (m/s),Kxx (m/s)", "9,{k}", 9),
    ],
)
def test_a_flat_list_with_no_mesh_gives_the_means_of_its_layers(header, values, along_y):
    image = read_image(write_list(header, values), {}, None).image
    assert [widths.tolist() for widths in image.widths] == [[1, 1], [5, 5, 5]]
    parts = image.components
    outputs = lm.effective((parts[-1], parts[0])).best.outputs
    assert outputs["k_xx"].value == pytest.approx(12 / 7)
    assert outputs["k_yy"].value == pytest.approx(along_y)


@pytest.mark.parametrize(
    ("header", "values", "cause"),
    [
        ("x,y,k,porosity", "{k},0.2", "k, porosity are not named after the axes"),
        ("x,y,z,k", "3,{k}", "z, k are not named after the axes"),
        ("x,y,k,porosity,zone", "{k},0.2,7", "this has 5 in all"),
    ],
)
def test_further_columns_of_a_list_are_not_taken_as_conductivities(header, values, cause):
    with pytest.raises(lm.InputError, match=cause):
        lm.make_problem("rectangle:15x2:3x2", permeability=str(write_list(header, values)))


def test_a_key_that_has_no_option_is_said_to_need_a_case_file():
    Path("k.csv").write_text("1,2,3,4\n5,3,8,2\n9,7,1,6\n")
    with pytest.raises(lm.InputError, match=r'header = true.*case file.*file = "k.csv"'):
        read_image(Path("k.csv"), {}, None)


def test_the_lowest_single_precision_number_means_no_data_with_any_digits():
    header = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
    Path("k.asc").write_text(f"{header}NODATA_value -3.4028234663852886e+38\n2 -3.402823e+38\n")
    np.testing.assert_array_equal(grid_of("k.asc").grid.components[0], [[2, np.nan]])


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ("north: 20\nsouth: 0\neast: 9\nwest: 0\nrows: 1\ncols: 2\n1 2", "GRASS.*ESRI"),
        ("DSAA\n2 2\n0 10\n0 20\n1 4\n1 2\n3 4", "Surfer.*ESRI"),
        ("ObjectType = Image\nNDims = 3\nDimSize = 2 2 2", "MetaImage.*TIFF"),
        ("NRRD0004\ntype: uint8\n\n\0\1", "NRRD.*TIFF"),
        ('<?xml version="1.0"?>\n<VTKFile type="ImageData">', "VTK.*field = "),
        ("# vtk DataFile Version 3.0\nscan\nASCII\nDIMENSIONS 2 2 2\n1 2", "VTK.*field = "),
    ],
)
def test_a_format_that_is_not_read_is_named_with_a_remedy(start, cause):
    Path("k.grid").write_text(start)
    with pytest.raises(lm.InputError, match=f"^k.grid: .*{cause}"):
        grid_of("k.grid")
