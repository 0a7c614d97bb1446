"""The formats that only meshio reads: nothing in them is lost in silence, and none hangs."""

import re
from pathlib import Path

import meshio
import numpy as np
import pytest
from support import lagmix, one_line

import lagmix_fenicsx as lm
from lagmix_fenicsx._input.formats.read import read_mesh

POINTS = np.array([[0.0, 0, 0], [2, 0, 0], [0, 3, 0], [0, 0, 4]])
TRIANGLE = meshio.Mesh(POINTS[:3], [("triangle", np.array([[0, 1, 2]], dtype=np.int32))])
TETRAHEDRON = meshio.Mesh(POINTS, [("tetra", np.array([[0, 1, 2, 3]]))])
OPTIONS = {"ply": {"binary": False}, "msh": {"file_format": "ansys", "binary": False}}
ZONE = "ZONE NODES=3, ELEMENTS=1, DATAPACKING=POINT, ZONETYPE=FETRIANGLE\n0 0\n2 0\n0 3\n1 2 3\n"


def written(suffix):
    """A file of one cell, and that cell's area or volume."""
    path, is_flat = Path(f"m.{suffix}"), suffix in ("obj", "off", "ply", "stl")
    (TRIANGLE if is_flat else TETRAHEDRON).write(path, **OPTIONS.get(suffix, {}))
    return path, 3 if is_flat else 4


@pytest.mark.parametrize(
    ("suffix", "block"),
    [
        ("tec", 'DATASETAUXDATA Novel="1"'),
        ("msh", "(77 (1 2))"),
        ("obj", "novel 1 2"),
        ("mdpa", "Begin Novel\nEnd Novel"),
        ("f3grid", "* NOVEL"),
        ("post", "$NOVEL\n1"),
        ("avs", ""),
        ("node", ""),
        ("off", ""),
        ("ply", ""),
        ("stl", ""),
    ],
)
def test_the_cells_are_read_and_the_rest_is_said_to_be_left_out(suffix, block):
    path, size = written(suffix)
    path.write_text(f"{path.read_text()}{block}\n")
    mesh = read_mesh(path)
    assert mesh.volumes == pytest.approx([size])
    assert "Anything else in the file is left out" in " ".join(map(str, mesh.notices))


def test_an_unknown_element_of_a_ply_file_is_refused_by_name():
    path, _ = written("ply")
    path.write_text(path.read_text().replace("end_header", "element novel 0\nend_header"))
    with pytest.raises(lm.InputError, match="element novel"):
        read_mesh(path)


@pytest.mark.parametrize(
    ("suffix", "lines"), [("ply", 4), ("tec", 6), ("msh", 6), ("off", 1), ("stl", 8)]
)
def test_a_file_that_is_cut_short_is_refused_without_hanging(suffix, lines):
    path, _ = written(suffix)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:lines]))
    one_line(lagmix("mesh", path, status=2, timeout=30), str(path), "is the file cut short?")


def test_the_further_zones_of_a_tecplot_file_are_not_dropped():
    Path("m.dat").write_text(f'VARIABLES="X","Y"\n{ZONE}{ZONE}')
    with pytest.raises(lm.InputError, match="it has 2 zones"):
        read_mesh(Path("m.dat"))


def test_a_fluent_mesh_that_has_only_faces_is_refused_as_such():
    Path("m.msh").write_text(
        "(2 2)\n(10 (1 1 3 1 2)(\n0 0\n2 0\n0 3\n))\n"
        "(13 (3 1 3 3 2)(\n1 2 1 0\n2 3 1 0\n3 1 1 0\n))\n(12 (2 1 1 1 1))\n"
    )
    with pytest.raises(lm.InputError, match=re.escape("only through their faces")):
        read_mesh(Path("m.msh"))


def test_an_obj_file_may_count_its_vertices_backwards():
    Path("m.obj").write_text("v 0 0 0\nv 2 0 0\nv 0 3 0\nf -3 -2 -1\nv 4 3 0\nf 2 -1/1 -2\n")
    assert sorted(read_mesh(Path("m.obj")).volumes) == pytest.approx([3, 6])
