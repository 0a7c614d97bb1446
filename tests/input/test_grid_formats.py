"""Permeability on a grid, as geologists, spreadsheets and scanners save it."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from support import FAULTS, ROOT, drop, flow, grid_of, on_ranks

import lagmix_fenicsx as lm
from lagmix_fenicsx._image.reading import read_image
from lagmix_fenicsx._input.formats.grids.load import read_grid
from lagmix_fenicsx._input.formats.grids.model import GridFile, Hints

LAYERS = {0: 1, 5: 2, 10: 4}

FILES = ROOT.parent / "shared/files"
CLEAN = np.loadtxt(FAULTS / "tables/clean.csv", delimiter=",")
TABLES = sorted(path for path in (FAULTS / "tables").iterdir() if path.suffix != ".toml")
DECK = "SPECGRID\n2 1 2 1 F /\nPERMX\n4*1 /\n"


def permeability(given, mesh="rectangle:4x3:4x3"):
    """The value in each cell, with the top row first."""
    problem = lm.make_problem(mesh, permeability=given)
    base, table = problem._case.darcy.mesh, problem._case.darcy.permeability.table
    x, y = base.nodes.mean(axis=1).T
    return table[np.lexsort((x, -y))], " ".join(problem.notices)


def tables_and_decks():
    warnings.simplefilter("ignore", UserWarning)
    for path in TABLES:
        values, notices = permeability(str(path))
        assert values.tolist() == CLEAN.ravel().tolist(), path.name
        assert "a grid of 4 x 3 cells, with values from 0.0252 to 1111.5" in notices
    rows = (
        lm.compare(lm.load_problem(FAULTS / f"eclipse/{n}.toml"))
        for n in ("actnum", "multx", "shape")
    )
    return [row.outputs["flow_rate"].value for row in rows]


@pytest.mark.slow
def test_the_tables_and_decks_on_1_and_4_ranks():
    for flows in (tables_and_decks(), on_ranks(4, "test_grid_formats", "tables_and_decks")):
        assert flows == pytest.approx([0.25, 0, 0.8], abs=1e-12)


def rows(separator, number=str):
    return "".join(separator.join(map(number, row)) + "\n" for row in CLEAN.tolist())


@pytest.mark.parametrize(
    "text",
    [
        rows("\t", lambda v: str(v).replace(".", ",")),
        rows(" ", lambda v: str(v).replace(".", ",")),
        rows(";", lambda v: f"{v:,}".translate(str.maketrans(",.", ".,"))),
        rows(";", lambda v: f"{v:,}".replace(",", "\xa0").replace(".", ",")),
        rows(",", lambda v: f'"{v}"'.replace(".", ",")),
        "Site 3, survey of 2021\n\nk1 k2 k3 k4\n" + rows(" "),
        "row,A,B,C,D\n" + "".join(f"r{i},{line}\n" for i, line in enumerate(rows(",").split())),
        ",,,,\n" + "".join(f",{line},\n" for line in rows(",").split()),
        "y,x,k\n" + "".join(f"{3 - j},{i + 1},{v}\n" for (j, i), v in np.ndenumerate(CLEAN)),
        "field (4x3x1)\n1\nperm\n" + "".join(f"{v}\n" for v in CLEAN[::-1].ravel()),
    ],
    ids=range(10),
)
@pytest.mark.filterwarnings("ignore")
def test_other_ways_to_save_the_same_table(text):
    Path("k.csv").write_text(text, encoding="utf-8")
    assert permeability("k.csv")[0].tolist() == CLEAN.ravel().tolist()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "key"), [("numbered-header", "header"), ("numbered-rows", "index")]
)
def test_two_readings_are_named_with_the_key_that_settles_them(name, key):
    table = {"file": FAULTS / f"tables/{name}.csv"}
    with pytest.raises(lm.InputError, match=f"labels or values; add {key} = true or {key} = false"):
        permeability(table, "rectangle:4x3:8x6")
    assert "4 x 3" in permeability(table | {key: True}, "rectangle:4x3:8x6")[1]
    assert "4 x 3" not in permeability(table | {key: False}, "rectangle:4x3:8x6")[1]


@pytest.mark.parametrize(
    ("more", "along_x", "along_z"),
    [
        ("NTG\n4*0.5 /\n", 0.25, 2),
        ("COPY\n PERMX PERMZ /\n/\nMULTIPLY\n 'PERMZ' 0.1 /\n/\n", 0.5, 0.2),
        ("EQUALS\n PERMX 3 2 2 4* / the right half\n/\n", 0.75, 4),
        ("BOX\n1 2 1 1 2 2 /\nPERMX\n3 3 /\nENDBOX\nPORO\n4*0.2 /\n", 1, 3),
        ("INCLUDE\n 'more.inc' /\n", 0.25, 0),
    ],
)
def test_eclipse_keywords_act_in_order(more, along_x, along_z):
    Path("more.inc").write_text("-- the lower layer is inactive\nACTNUM\n2*1 2*0 /\n")
    Path("k.grdecl").write_text(DECK + more)
    vertical = {"top": {"pressure": 1}, "bottom": {"pressure": 0}}
    for sides, value in ((drop(), along_x), (vertical, along_z)):
        assert flow("box:2x1x1:2x1x2", permeability="k.grdecl", boundary=sides) == pytest.approx(
            value
        )


@pytest.mark.parametrize(
    "more", ["MULTFLT\nF 0.1 /\n/\n", "MULTX\n4*0.5 /\n", "DZ\n1 1 2 2 /\n", "MINPV\n1 /\n"]
)
def test_keywords_that_would_change_the_answer_are_refused_by_name(more):
    Path("k.grdecl").write_text(DECK + more)
    with pytest.raises(lm.InputError, match=f"k.grdecl: .*{more.split()[0]}"):
        lm.make_problem("box:2x1x1:2x1x2", permeability="k.grdecl")


def test_three_blocks_archives_and_stacks_of_images():
    k = np.broadcast_to([1.0, 4.0], (3, 2, 2))
    np.savetxt("spe.dat", np.ravel([k, 9 * k, 0.1 * k]).reshape(-1, 6))
    np.savez("k.npz", kx=k, kz=0.1 * k)
    layers = [Image.fromarray(np.where(layer == 1, 0, 255).astype(np.uint8)) for layer in k]
    layers[0].save("k.tif", save_all=True, append_images=layers[1:])
    for index, layer in enumerate(layers):
        layer.save(f"k{index}.png")
    greys, vertical = (
        {"values": {"0": 1, "255": 4}},
        {"top": {"pressure": 1}, "bottom": {"pressure": 0}},
    )
    for table, upright in (
        ("spe.dat", 0.25),
        ("k.npz", 0.25),
        ({"file": "k.tif"} | greys, 2.5),
        ({"file": "k*.png"} | greys, 2.5),
    ):
        assert flow("box:1x1x1:2x2x3", permeability=table, boundary=drop()) == pytest.approx(1.6)
        assert flow("box:1x1x1:2x2x3", permeability=table, boundary=vertical) == pytest.approx(
            upright
        )
    with pytest.raises(lm.InputError, match=r"values = \{ 0 = ..., 255"):
        lm.make_problem("box", permeability="k.tif")


def test_impermeable_cells_and_sealed_clusters_are_removed():
    head = "ncols 4\nnrows 4\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value -1\n"
    Path("k.asc").write_text(head + "2 2 2 2\n0 -1 0 0\n0 7 7 0\n0 0 0 5\n")
    problem = lm.make_problem("rectangle:4x4:4x4", permeability="k.asc", boundary=drop())
    assert lm.compare(problem).outputs["effective_permeability"].value == pytest.approx(0.5)
    assert "9 of 16 cells are impermeable" in " ".join(problem.notices)
    assert "1 cluster(s) of 2 cells" in " ".join(problem.notices)
    for blocked in ("2 0 2 2\n", "0 2 2 2\n"):
        Path("k.asc").write_text(head + 4 * blocked)
        results = lm.certify(
            lm.make_problem("rectangle:4x4:4x4", permeability="k.asc", boundary=drop())
        )
        assert results.ok
        assert "flow rate per unit thickness is exactly 0" in results.summary
    with pytest.raises(lm.InputError, match="zero permeability have a source"):
        lm.make_problem("rectangle:4x4:4x4", permeability="k.asc", source=1)


@pytest.mark.skipif(not FILES.is_dir(), reason="other people's files are absent")
def test_other_peoples_grids():
    assert "a grid of 67 x 53 cells" in " ".join(
        lm.make_problem(None, permeability=str(FILES / "DEM_10m.asc")).notices
    )
    crop = {
        "file": FILES / "taufactor_electrode.tiff",
        "crop": ":48, :48, :48",
        "values": {0: 1, "default": 0},
    }
    row = lm.compare(
        lm.make_problem(
            None, permeability=crop, boundary={"top": {"pressure": 1}, "bottom": {"pressure": 0}}
        )
    )
    found = row.outputs["effective_permeability"]
    assert 0.490008 / found.upper < 1.861 and 0.490008 / found.lower > 1.775


@pytest.mark.parametrize(
    "text",
    [
        DECK + "EQUALS\n PERMX 3 2 2 4* /\n/\nBOX\n1 1 1 1 1 2 /\nACTNUM\n1 0 /\n",
        (FAULTS / "tables/esri.asc").read_text(),
        (FAULTS / "tables/xyk.csv").read_text(),
        (FAULTS / "tables/pandas-default.csv").read_text(),
        "field\n1 2 2 1\nperm\n1\n2\n3\n4\n",
    ],
    ids=["eclipse", "esri", "list", "table", "gslib"],
)
@settings(max_examples=200)
@given(
    st.floats(0, 1),
    st.sampled_from([None, "x", "-1", "1e999", "9" * 30, "*", "\n", ",", "/", ";", '"', " "]),
)
def test_a_damaged_grid_gives_values_or_a_clean_refusal(text, position, damage):
    at = int(position * len(text))
    damaged = text[:at] if damage is None else text[:at] + damage + text[at + 1 :]
    try:
        grid = read_grid(GridFile(Path("k.txt"), damaged.encode(), None, Hints(2)))
    except lm.InputError as error:
        assert ";" in str(error)
    else:
        assert all(component.size and component.dtype == float for component in grid.components)


@pytest.mark.parametrize(
    "lines",
    [
        'Mesh = "Rectangle"\nPERMEABILITY = "1.0D-3 * np.COS(0 * X[0])"',
        "mesh = \u201crectangle\u201d\npermeability = .001",
        'mesh = "rectangle"\nconductivity = 1.0D-3',
        'mesh = "rectangle"\npermeability = "new\\table.csv"',
    ],
)
def test_case_files_as_people_type_them(lines):
    Path("new").mkdir()
    Path("new/table.csv").write_text("1e-3,1e-3\n1e-3,1e-3\n")
    Path("c.toml").write_text(
        lines + "\n[Boundary.LEFT]\nHead = 1.\n[Boundary.right]\nhead = 0\n", encoding="utf-8"
    )
    assert lm.compare(lm.load_problem("c.toml")).energy_mixed == pytest.approx(1e-3)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ('"1e-3 m/s"', "'m/s' is a unit"),
        ("1e-3 m/s", "'m/s' is a unit"),
        ('"0,001"', "comma"),
        ("0,001", "comma"),
    ],
)
def test_units_and_commas_are_named(value, cause):
    Path("c.toml").write_text(f'mesh = "rectangle"\npermeability = {value}\n')
    with pytest.raises(lm.InputError, match=f"c.toml: .*{cause}"):
        lm.load_problem("c.toml")


def test_a_damaged_first_value_does_not_turn_its_row_into_a_header():
    Path("k.csv").write_text("k1,k2,k3,k4\nabout " + rows(","))
    with pytest.raises(lm.InputError, match=r"line 2: 'about .*' is not a number"):
        permeability("k.csv")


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


def test_a_sampled_source_that_is_zero_in_impermeable_cells_is_no_source_there():
    keys = {"permeability": np.array([[0.0, 1.0]]), "boundary": {"right": {"pressure": 0}}}
    problem = lm.make_problem("rectangle:2x1:2x1", source=lambda x: np.fmax(x[0] - 1, 0), **keys)
    # With t = x - 1, the velocity is t^2 / 2, and its square integrates to 1/20.
    assert lm.compare(problem, 3).energy_mixed == pytest.approx(1 / 20)
    with pytest.raises(lm.InputError, match="zero permeability have a source"):
        lm.make_problem("rectangle:2x1:2x1", source=lambda x: np.fmax(x[0] - 0.9, 0), **keys)


def test_a_constant_source_in_impermeable_cells_is_refused_beside_a_formula():
    keys = {"permeability": {"1": 0, "default": 1}, "source": {"1": 1, "2": "x"}}
    with pytest.raises(lm.InputError, match="zero permeability have a source"):
        lm.make_problem("checkerboard", **keys)
