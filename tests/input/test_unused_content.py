"""Every reader uses, mentions or refuses what a file holds, and says why a file is damaged.

What would change the problem is warned of or refused, and never only listed.
"""

import re
import shutil
from pathlib import Path

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
import tifffile
from support import FAULTS, grid_of, lattice, write_msh

import lagmix_fenicsx as lm
from lagmix_fenicsx._input.formats.catalogue import FORMATS
from lagmix_fenicsx._input.formats.read import read_mesh

ABAQUS = "*NODE\n1,0,0\n2,1,0\n3,0,1\n*ELEMENT,TYPE=DC2D3,ELSET=A\n1,1,2,3\n"
NASTRAN = (
    "GRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,,0.,1.,0.\nGRID,4,,1.,1.,0.\n"
    "CTRIA3,1,1,1,2,3\nCTRIA3,2,2,2,4,3\n{}ENDDATA\n"
)
ECLIPSE = "RUNSPEC\nDIMENS\n2 1 2 /\nGRID\nPERMX\n4*5 /\n"

TRIANGLE = {
    "m.mesh": "MeshVersionFormatted 2\nDimension 2\nVertices\n3\n0 0 0\n1 0 0\n0 1 0\n"
    "Triangles\n1\n1 2 3 1\nEnd\n",
    "mfem.mesh": "MFEM mesh v1.0\ndimension 2\nelements 1\n1 2 0 1 2\nboundary 0\n"
    "vertices 3 2\n0 0\n1 0\n0 1\n",
    "m.bdf": "GRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,,0.,1.,0.\nCTRIA3,1,1,1,2,3\nENDDATA\n",
    "m4.msh": "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 3 1 3\n2 1 0 3\n1\n2\n3\n"
    "0 0 0\n1 0 0\n0 1 0\n$EndNodes\n$Elements\n1 1 1 1\n2 1 2 1\n1 1 2 3\n$EndElements\n",
    "m.unv": "    -1\n  2411\n"
    + "".join(f"{n} 1 1 11\n{x} {y} 0.0\n" for n, x, y in ((1, 0, 0), (2, 1, 0), (3, 0, 1)))
    + f"    -1\n    -1\n  2412\n1 91 1 0 7 3\n{1:10}{2:10}{3:10}\n    -1\n",
    "m.off": "OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n",
}
GRIDS = {
    "k.gslib": "field\n1 2 2 1\nperm\n1\n2\n3\n4\n",
    "k.DATA": "RUNSPEC\nDIMENS\n2 1 2 /\nGRID\nPERMX\n4*5 /\n",
    "k.csv": "2,7\n5,3\n",
}


def sample(name):
    """A good file in the working folder."""
    path = Path(Path(name).name)
    if name in TRIANGLE | GRIDS:
        path.write_text((TRIANGLE | GRIDS)[name])
    else:
        shutil.copy(FAULTS / name, path)
    return path


def said(path, **keys):
    """All that reading a file says, be it in notices or in a refusal."""
    try:
        is_grid = path.suffix in (".gslib", ".DATA", ".csv", ".asc", ".npz")
        found = grid_of(path, **keys) if is_grid else read_mesh(path)
    except lm.InputError as error:
        assert str(error).startswith(f"{path}: ")
        return f"Refused: {error}"
    return " ".join(map(str, found.notices))


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("abaqus/surface.inp", r"\Z", "\n*Novel\n1\n", r"the keyword \*NOVEL"),
        ("abaqus/surface.inp", r"(?i)\*node", "*Node, novel=1", r"option NOVEL of \*NODE"),
        ("abaqus/surface.inp", r"\Z", "\n*Element, type=COH2D4\n9,1,2,3,4\n", "Refused.*COH2D4"),
        ("abaqus/surface.inp", r"\Z", "\n*Tie, name=t\na, b\n", r"Refused.*\*TIE joins"),
        ("abaqus/surface.inp", r"\Z", "\n*Conductivity\n5\n", "Warning: .*own conductivities"),
        ("abaqus/surface.inp", r"\Z", "\n*Nset, nset=lone\n1\n", "the node set lone"),
        ("abaqus/surface.inp", r"\Z", "\n*Nset, nset=a\n1, 99\n", "Warning: .*such as 99"),
        ("abaqus/surface.inp", r"\Z", "\n*ContactPair\na, b\n", r"Warning: \*CONTACT PAIR"),
        ("formats/strip.su2", r"\Z", "\nFFD_NBOX= 0\n", "the keyword FFD_NBOX"),
        ("formats/strip.su2", r"\Z", "\nNPERIODIC= 3\n", "Warning: .*periodic"),
        ("formats/rect.vol", "\nendmesh", "\nnovel\n1\n2\nendmesh", "the sections? .*novel"),
        ("formats/both.xml", "</mesh>", "<novel/></mesh>", "the XML element novel"),
        ("formats/mesh.xdmf", "</Grid>", "<Novel/></Grid>", "the XML element Novel"),
        ("formats/mat_id.vtu", "</Piece>", "<Novel/></Piece>", "the XML element Novel"),
        ("files/msh20-names/m.msh", r"\Z", "$Novel\n1\n$EndNovel\n", r"the section \$Novel"),
        ("m4.msh", r"\Z", "$Novel\n1\n$EndNovel\n", r"the section \$Novel"),
        ("m.unv", r"\Z", "    -1\n  9999\n1\n    -1\n", "the dataset 9999"),
        ("m.unv", "1 91 1", "1 43 1", "Refused.*descriptor 43"),
        ("m.mesh", "End", "Novel\n1\n1\nEnd", "the keyword Novel"),
        ("m.mesh", "End", "TrianglesP2\n0\nEnd", "Refused.*TrianglesP2"),
        ("mfem.mesh", "boundary", "novel 1\nboundary", "Refused.*found 'novel'"),
        ("mfem.mesh", r"\Z", "mfem_mesh_end\nnovel\n", "Refused.*found 'novel'"),
        ("m.bdf", "ENDDATA", "MAT4,1,204.\nENDDATA", "the card MAT4"),
        ("m.bdf", "ENDDATA", "CQUADX,2,1,1,2,3,3\nENDDATA", "Refused.*CQUADX"),
        ("m.bdf", "GRID,2,,", "GRID,2,5,", "Refused.*coordinate system"),
        ("tables/esri.asc", "(?i)cellsize", "zunits feet\ncellsize", "the header field zunits"),
        ("k.gslib", "2 2 1", "2 2 1 77", "Warning: .*meaning of 77"),
        ("k.DATA", "GRID", "NOVEL\n1 'A' /\nGRID", "the keyword NOVEL"),
        ("k.DATA", "PERMX", "NOVEL\n1 /\nPERMX", "Refused.*NOVEL may change the flow"),
        ("k.DATA", r"\Z", "SCHEDULE\nWELSPECS\n/\n", "the section SCHEDULE"),
        ("k.csv", r"\A", "Survey of 2021\n", "the title or header line 1"),
        ("k.csv", r"7\n5,3", "7,\n5,3,", "Its last column is empty"),
        ("k.csv", r"2,7\n5,3", "a,b,k\n2,7,\n5,3,", "Refused.*the last column, 'k', is empty"),
    ],
)
def test_an_item_that_is_added_to_a_good_text_is_mentioned_or_refused(name, old, new, expected):
    path = sample(name)
    text, count = re.subn(old, lambda _: new, path.read_text(), count=1)
    assert count == 1
    path.write_text(text)
    assert re.search(expected, said(path))


def test_an_item_that_is_added_to_a_good_binary_file_is_mentioned():
    with netCDF4.Dataset(path := sample("files/exodus-tri7/m.e"), "a") as dataset:
        dataset.createVariable("attrib1", "f8", ("num_elem",))[:] = 2
    assert "the variable attrib1" in said(path)
    with h5py.File(path := sample("formats/strip.med"), "a") as file:
        file.create_group("NOVEL")
    assert "the section NOVEL" in said(path)
    np.savez("k.npz", kx=np.ones((2, 2)), porosity=np.ones((2, 2)))
    assert "the array porosity" in said(Path("k.npz"))


@pytest.mark.parametrize("name", ["m.vtk", "m.xdmf", "m.ply"])
def test_nodal_arrays_are_mentioned(name):
    points = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])
    cells = [("triangle", np.array([[0, 1, 2]], dtype=np.int32))]
    meshio.Mesh(points, cells, point_data={"head": np.ones(3)}).write(name)
    assert "the nodal array head" in said(Path(name))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("abaqus/two-parts.inp", "is the file cut short"),
        ("formats/strip.su2", "is the file cut short"),
        ("formats/rect.vol", "does not end with endmesh"),
        ("formats/both.xml", "not whole XML"),
        ("formats/mesh.xdmf", "cannot read the mesh .*line"),
        ("formats/mat_id.vtu", "VTK cannot read it whole"),
        ("formats/strip.med", "truncated file"),
        ("files/exodus-tri7/m.e", "damaged or cut short"),
        ("files/msh20-names/m.msh", "is never ended"),
        ("m4.msh", "is never ended"),
        ("m.unv", "is never ended"),
        ("m.mesh", "damaged or cut-off"),
        ("mfem.mesh", "shorter than its counts claim"),
        ("m.bdf", "does not end with ENDDATA"),
        ("m.off", "damaged or cut-off"),
        ("tables/esri.asc", "values for 4 x 3 cells"),
        ("k.gslib", "values for 2 x 2 x 1 cells"),
        ("k.DATA", "do not end with a /"),
    ],
)
def test_a_file_that_is_cut_short_is_refused_with_its_name_and_the_cause(name, cause):
    path = sample(name)
    content = path.read_bytes()
    end = content.index(b"endmesh") if name.endswith(".vol") else len(content)
    path.write_bytes(content[: int(0.87 * end)])
    assert re.match(rf"Refused: {path}: .*{cause}", said(path))


def exodus(title, points, connectivity, sides=()):
    """A file of one block, with a side set `s<n>` for each given side of its first element."""
    with netCDF4.Dataset("m.e", "w", format="NETCDF3_64BIT_OFFSET") as file:
        sizes = {"num_dim": 3, "num_nodes": len(points), "num_elem": 1, "num_el_blk": 1}
        sizes |= {"num_el_in_blk1": 1, "num_nod_per_el1": len(connectivity), "one": 1}
        for name, size in (sizes | {"num_side_sets": len(sides)}).items():
            file.createDimension(name, size)
        file.createVariable("coord", "f8", ("num_dim", "num_nodes"))[:] = np.transpose(points)
        file.createVariable("eb_prop1", "i4", ("num_el_blk",))[:] = 1
        block = file.createVariable("connect1", "i4", ("num_el_in_blk1", "num_nod_per_el1"))
        block[:], block.elem_type = [connectivity], title
        file.createVariable("ss_prop1", "i4", ("num_side_sets",))[:] = list(sides)
        for position, side in enumerate(sides, start=1):
            file.createVariable(f"elem_ss{position}", "i4", ("one",))[:] = 1
            file.createVariable(f"side_ss{position}", "i4", ("one",))[:] = side
    return Path("m.e")


def test_a_fourteen_node_tetrahedron_with_the_sides_of_exodus():
    vertices = np.vstack([np.zeros(3), np.eye(3)])
    edges, faces = "01 12 20 03 13 23", "012 123 023 013"
    middles = [vertices[list(map(int, w))].mean(axis=0) for w in f"{edges} {faces}".split()]
    mesh = read_mesh(exodus("TETRA14", [*vertices, *middles], range(1, 15), sides=(1, 3, 4)))
    assert mesh.volumes == pytest.approx([1 / 6])
    # Sides 1, 3 and 4 lie on y = 0, x = 0 and z = 0.
    for side, axis in (("1", 1), ("3", 0), ("4", 2)):
        is_chosen = np.isin(mesh.boundary, mesh.boundaries.select(side))
        corners = mesh.points[mesh.cells[:, mesh.cell.facets][is_chosen]]
        assert corners.shape == (1, 3, 3) and not corners[..., axis].any()
    assert "Refused: m.e: the mesh has cells of type 'NSIDED'" in said(
        exodus("NSIDED", vertices, range(1, 5), sides=(1,))
    )


def test_calculix_lets_coordinates_default_and_ignores_further_nodes():
    Path("m.inp").write_text("*NODE\n1\n2, 2\n3, 0, 3\n4, 1\n*ELEMENT, TYPE=CPS3\n1, 1, 2, 3, 4\n")
    assert read_mesh(Path("m.inp")).volumes == pytest.approx([3])
    assert "the first 3 are used" in said(Path("m.inp"))


def test_axisymmetric_elements_of_a_universal_file():
    path = sample("m.unv")
    path.write_text(path.read_text().replace("1 91 1", "1 81 1"))
    assert read_mesh(path).axisymmetric


def test_a_region_and_a_boundary_of_msh_2_may_share_a_name():
    points, cells, kind = lattice(2, 1)
    path = Path(write_msh("m.msh", points, (kind, cells, 1), ("line", cells[:, :2], 2)))
    names = '$PhysicalNames\n2\n1 2 "wall"\n2 1 "wall"\n$EndPhysicalNames\n$Nodes'
    path.write_text(path.read_text().replace("$Nodes", names))
    mesh = read_mesh(path)
    assert list(mesh.regions.members) == list(mesh.boundaries.members) == ["wall"]


@pytest.mark.parametrize(("encoding", "newline"), [("utf-16", "\r\n"), ("utf-8", "\r")])
def test_a_script_in_utf_16_or_with_cr_and_the_files_that_it_includes(encoding, newline):
    Path("model").mkdir()
    texts = {
        "size.geo": "// the width\nwidth = 3;\n",
        "model/m.geo": '// a plate\nInclude "../size.geo";\nSetFactory("OpenCASCADE");\n'
        'Rectangle(1) = {0, 0, 0, width, 1};\nPhysical Surface("béton") = {1};\n',
    }
    for name, text in texts.items():
        Path(name).write_text(text, encoding=encoding, newline=newline)
    mesh = read_mesh(Path("model/m.geo"))
    assert mesh.volumes.sum() == pytest.approx(3)
    assert list(mesh.regions.members) == ["béton"]


def test_the_manual_names_every_format_and_key():
    from lagmix_fenicsx._input.cell_data import KEYS

    manual = (Path(__file__).parents[2] / "docs/formats.md").read_text()
    suffixes = [suffix for entry in FORMATS for suffix in entry.suffixes.split()]
    assert [word for word in (*suffixes, *KEYS) if f"`{word}`" not in manual] == []


def warnings_of(found):
    return " ".join(notice.text for notice in found.notices if notice.is_warning)


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ("*Nodal Thickness\n1, .1\n2, .3", "thickness varies"),
        ("*Shell Section, elset=A, shell thickness=table", "thickness varies"),
        ("*Cyclic Symmetry Model, n=12\n0,0,0,0,0,1", "SYMMETRY MODEL is ignored"),
        ("*Kinematic Coupling, ref node=1\n2", "KINEMATIC COUPLING is ignored"),
        ("*Mass Flow Rate\n1, 1., 0.", "moving fluid"),
        ("*Boundary\n1, 11, 11, 100.", "conductivities and loads"),
        ("*Cfilm\n1, 1., 20., 5.", "conductivities and loads"),
        ("*Element, type=DC1D2, elset=wire\n2, 1, 2", "DC1D2 conduct along"),
        ("*Boundary\n1, 1, 3\n2, ENCASTRE\n*Elastic\n2e5, .3", "^$"),
    ],
)
def test_the_physics_of_abaqus(cards, expected):
    Path("m.inp").write_text(f"{ABAQUS}{cards}\n")
    assert re.search(expected, warnings_of(read_mesh(Path("m.inp"))))


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ("PSHELL,1,1,.1\nPSHELL,2,1,5.-3", "thicknesses 0.005, 0.1,"),
        (f"PSHELL  {1:8}{1:8}{0.25:8}\nPSHELL* {2:16}{1:16}{2.0:16}", "thicknesses 0.25, 2,"),
        ("MPC,1,1,1,1.,4,1,-1.", "MPC is ignored"),
        ("MAT4,1,204.", "conductivities and loads"),
        ("PSHELL,1,1,.1\nPSHELL,2,1,.1\nMAT1,1,2.+5", "^Its thickness of 0.1 is not used"),
        ("PSHELL,1,1,1.\nMAT1,1,2.+5", "^$"),
    ],
)
def test_the_physics_of_nastran(cards, expected):
    Path("m.bdf").write_text(NASTRAN.format(f"{cards}\n"))
    assert re.search(expected, warnings_of(read_mesh(Path("m.bdf"))))


@pytest.mark.parametrize(("title", "name"), [("TRI3", "thickness"), ("TRISHELL3", "")])
def test_the_thickness_of_exodus_elements(title, name):
    sizes = {"num_dim": 2, "num_nodes": 4, "num_elem": 2, "num_el_blk": 1, "len_name": 33}
    sizes |= {"num_el_in_blk1": 2, "num_nod_per_el1": 3, "num_att_in_blk1": 1}
    with netCDF4.Dataset("m.e", "w", format="NETCDF3_64BIT_OFFSET") as file:
        for dimension, size in sizes.items():
            file.createDimension(dimension, size)
        points = file.createVariable("coord", "f8", ("num_dim", "num_nodes"))
        points[:] = [[0, 1, 0, 1], [0, 0, 1, 1]]
        file.createVariable("eb_prop1", "i4", ("num_el_blk",))[:] = 1
        block = file.createVariable("connect1", "i4", ("num_el_in_blk1", "num_nod_per_el1"))
        block[:], block.elem_type = [[1, 2, 3], [2, 4, 3]], title
        attributes = file.createVariable("attrib1", "f8", ("num_el_in_blk1", "num_att_in_blk1"))
        attributes[:] = [[0.1], [0.5]]
        names = file.createVariable("attrib_name1", "S1", ("num_att_in_blk1", "len_name"))
        names[:] = np.array([list(name.ljust(33, "\0"))], dtype="S1")
    assert "thicknesses 0.1, 0.5," in warnings_of(read_mesh(Path("m.e")))


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ("SCHEDULE\nMULTX\n4*0 /", "MULTX would change the flow"),
        ("PROPS\nROCKTAB\n100 1 .5\n200 1 .6 /", "ROCKTAB would change the flow"),
        ("SCHEDULE\nWELSPECS\n'P' 'G' 1 1 1* OIL /\n/", "wells"),
        ("PROPS\nDENSITY\n800 1000 1 /", "^$"),
    ],
)
def test_the_later_sections_of_a_deck(later, expected):
    Path("k.DATA").write_text(f"{ECLIPSE}{later}\n")
    assert re.search(expected, warnings_of(grid_of("k.DATA")))


def test_a_numerical_aquifer_is_refused():
    Path("k.DATA").write_text(f"{ECLIPSE}AQUNUM\n1 1 1 1 1e4 1e3 .3 400 /\n/\n")
    with pytest.raises(lm.InputError, match="AQUNUM may change the flow"):
        grid_of("k.DATA")


@pytest.mark.parametrize(("scale", "expected"), [(0.01, "scale 0.01"), (1, "^$")])
def test_the_scale_of_a_geotiff(scale, expected):
    item = f'<Item name="SCALE" sample="0" role="scale">{scale}</Item>'
    tag = (42112, "s", 0, f"<GDALMetadata>{item}</GDALMetadata>")
    tifffile.imwrite("k.tif", np.ones((2, 3), dtype=np.float32), extratags=[tag])
    assert re.search(expected, warnings_of(grid_of("k.tif")))


def test_the_other_arrays_of_an_archive():
    ones = np.ones((2, 2))
    np.savez("k.npz", kx=ones, ky=ones, kxy=0.5 * ones)
    with pytest.raises(lm.InputError, match="kxy lies off the diagonal"):
        grid_of("k.npz")
    np.savez("k.npz", kx=ones, ky=ones, kxy=0 * ones, dx=[1, 5])
    assert "dx may give the cells' sizes" in warnings_of(grid_of("k.npz"))


@pytest.mark.parametrize(
    ("value", "keys", "read", "expected"),
    [
        (-500, {}, -500, "^$"),
        (-999, {}, np.nan, "1 of its cells .* count as 0.* -999 is taken to mark"),
        (-1e21, {}, np.nan, "1 of its cells"),
        (-999, {"nodata": -1}, -999, "^$"),
    ],
)
def test_only_the_usual_marks_of_gslib_are_missing_values(value, keys, read, expected):
    Path("f.gslib").write_text(f"source\n1 2 1 1\nf\n{value}\n4\n")
    loaded = grid_of("f.gslib", **keys)
    np.testing.assert_array_equal(loaded.grid.components[0].ravel(), [read, 4])
    assert re.search(expected, warnings_of(loaded))


@pytest.mark.parametrize(
    ("name", "text", "keys", "expected"),
    [
        ("k.DATA", f"{ECLIPSE}ACTNUM\n0 3*1 /\n", {}, "1 of its cells are inactive"),
        ("k.DATA", f"{ECLIPSE}PERMY\n4*1 /\n", {}, "PERMX also serves for PERMZ"),
        ("k.DATA", ECLIPSE, {}, "^$"),
        ("k.csv", "2,7\n5,3\n", {"values": {8: 0, "default": 1}}, "No cell has the value 8"),
        ("k.raw", "abcd", {"cells": [2, 1], "dtype": "int16", "values": {"0-1e5": 1}}, "endian"),
    ],
)
def test_what_changes_the_values_of_a_grid_is_a_warning(name, text, keys, expected):
    Path(name).write_text(text)
    assert re.search(expected, warnings_of(grid_of(name, **keys)))
