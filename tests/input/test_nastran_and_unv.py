"""Nastran, UNV and STL files as other programs write them."""

from pathlib import Path

import gmsh
import meshio
import numpy as np
import pytest

import lagmix_fenicsx as lm
from lagmix_fenicsx._input.formats import minor, nastran, tags, unv
from lagmix_fenicsx._input.formats.mesh_file import MeshFile
from lagmix_fenicsx._mesh.build import build
from lagmix_fenicsx._mesh.raw import KINDS, node_count, positions

CORNERS = {1: (0, 0), 2: (2, 0), 3: (2, 1), 4: (0, 1), 5: (5, 0), 6: (5, 1)}
GRIDS = "".join(f"GRID,{label},,{x}.,{y}.\n" for label, (x, y) in CORNERS.items())


def raw_of(reader, name):
    file = MeshFile(Path(name), scratch=Path())
    return reader.read(file), file.ledger.notices()


def areas(reader, name, text):
    """The area of each region."""
    Path(name).write_text(text)
    mesh = build(tags.from_field(raw_of(reader, name)[0], None))
    members = mesh.regions.members.items()
    return {name: mesh.volumes[np.isin(mesh.region, labels)].sum() for name, labels in members}


def fixed(width, *lines):
    return "".join(
        f"{first:8}" + "".join(f"{field:>{width}}" for field in fields) + "\n"
        for first, *fields in lines
    )


@pytest.mark.parametrize(
    "card",
    [
        fixed(16, ("CQUAD4*", 2, 8, 2, 5), ("*", 6, 3)),
        "CQUAD4*,2,8,2,5,*A\n*A,6,3\n",
        fixed(8, ("CQUAD4", 2, 8, 2, 5, 6, 3, "30.", "1.-2")),
        fixed(8, ("CQUAD4", 2, 8, 2, 5, 6, 3, 4)),
        fixed(8, ("CQUAD8", 2, 8, 2, 5, 6, 3)),
        "cquad4, 2, 8, 2, 5, 6, 3, 45. $ turned, by 45\n",
        "CQUAD4\t2\t8\t2\t5\t6\t3\n",
    ],
)
def test_a_cell_in_every_kind_of_field(card):
    text = f"SOL 153\nCEND\nBEGIN BULK\n{GRIDS}CQUAD4,1,7,1,2,3,4\n{card}ENDDATA\n"
    assert areas(nastran, "m.bdf", text) == pytest.approx({"7": 2, "8": 3})


def test_the_numbers_of_nastran():
    text = "GRID,1\nGRID,2,0,.4+1\nGRID,3,,-1.D0,50.-2\nCTRIA3,1,1,1,2,3\nENDDATA"
    assert areas(nastran, "m.bdf", text) == pytest.approx({"1": 4 * 0.5 / 2})


def test_thicknesses_at_the_corners_get_a_warning():
    Path("m.bdf").write_text(f"{GRIDS}CQUAD4,1,7,1,2,3,4\n,,,.1,.1,.2,.2\nENDDATA")
    assert "Warning: Its sections have the thicknesses 0.1, 0.2" in str(
        raw_of(nastran, "m.bdf")[1][0]
    )


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("CQUAD8,1,7,1,2,3,4,5", "CQUAD8 1 lacks some of its nodes"),
        ("CQUAD4,1,7,1,2,3,4\n=,*1,=,*1", "may add or move nodes"),
        ("CHEXA,1,7,1,2,3,4,5,6,+A\n+B,7,8", "does not continue"),
        ("CQUAD4,1,7,1,2,3,9", "node 9 is used but not defined"),
    ],
)
def test_what_cannot_be_read_in_full_is_refused(cards, cause):
    with pytest.raises(lm.InputError, match=cause):
        areas(nastran, "m.bdf", f"{GRIDS}{cards}\nENDDATA")


@pytest.mark.parametrize(
    "kind", ["triangle6", "quad8", "tetra10", "wedge", "wedge15", "hexahedron", "hexahedron20"]
)
def test_each_node_of_a_cell_that_gmsh_writes_is_in_its_place(kind):
    shape, degree, number = KINDS[kind]
    wanted = positions(shape, degree)[: node_count(kind)]
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        _, dim, _, count, local, _ = gmsh.model.mesh.getElementProperties(number)
        local = local.reshape(count, dim)
        local = (local - local.min(axis=0)) / np.ptp(local, axis=0)
        entity, labels = gmsh.model.addDiscreteEntity(dim), np.arange(1, count + 1)
        gmsh.model.mesh.addNodes(dim, entity, labels, np.pad(local, [(0, 0), (0, 3 - dim)]).ravel())
        gmsh.model.mesh.addElementsByType(entity, number, [1], labels)
        gmsh.write("m.unv")
        for style in range(3):
            gmsh.option.setNumber("Mesh.BdfFieldFormat", style)
            gmsh.write(f"m{style}.bdf")
    finally:
        gmsh.finalize()
    for reader, name in [(unv, "m.unv"), *((nastran, f"m{style}.bdf") for style in range(3))]:
        raw = raw_of(reader, name)[0]
        assert raw.points[raw.blocks[0].nodes[0], :dim] == pytest.approx(wanted), name


@pytest.mark.parametrize("style", ["free", "fixed-small", "fixed-large"])
def test_a_cell_that_meshio_writes(style):
    points = positions("hexahedron", 2)[:20]
    mesh = meshio.Mesh(points, [("hexahedron20", [list(range(20))])])
    mesh.write("m.bdf", point_format=style, cell_format="fixed-small")
    raw = raw_of(nastran, "m.bdf")[0]
    assert raw.points[raw.blocks[0].nodes[0]] == pytest.approx(points)


@pytest.mark.parametrize("dataset", [2435, 2452, 2467, 2477])
def test_the_groups_of_a_universal_file(dataset):
    nodes = "".join(f"{n} 1 1 11\n{x}.0D+00 {y}.0D+00 0.0\n" for n, (x, y) in CORNERS.items())
    elements = "1 11 2 1 7 2\n0 1 1\n1 4\n2 44 2 1 7 4\n1 2 3 4\n3 44 2 1 7 4\n2 5 6 3\n"
    groups = (
        "0 0 0 0 0 0 0 1\nWall inner\n8 2 0 0\n1 0 0 0 0 0 0 1\nWall outer\n8 3 0 0\n"
        "2 0 0 0 0 0 0 2\nall\n8 2 0 0 8 3 0 0\n1 0 0 0 0 0 0 1\nleft\n8 1 0 0\n"
        "4 0 0 0 0 0 0 2\nright\n7 5 0 0 7 6 0 0\n"
    )
    parts = {2411: nodes, 2412: elements, dataset: groups}
    text = "".join(f"    -1\n  {number}\n{body}    -1\n" for number, body in parts.items())
    assert areas(unv, "m.unv", text) == pytest.approx({"Wall inner": 2, "Wall outer": 3, "all": 5})
    assert set(build(raw_of(unv, "m.unv")[0]).boundaries.members) == {"left", "right"}


@pytest.mark.filterwarnings("ignore:overflow")  # meshio first tries the file as a binary one.
@pytest.mark.parametrize("style", [str, str.upper, lambda text: text.replace("end", "end ")])
def test_the_spellings_of_stl(style):
    vertices = "vertex 0 0 0\nvertex 4e0 0 0\nvertex 0 3 0\n"
    text = f" solid a\nfacet normal 0 0 1\nouter loop\n{vertices}endloop\nendfacet\nendsolid a\n"
    Path("m.stl").write_text(style(text))
    assert build(raw_of(minor, "m.stl")[0]).volumes == pytest.approx([6])
