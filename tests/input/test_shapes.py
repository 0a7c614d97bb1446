"""Cases that draw their own shapes, and take totals and tables of materials."""

import math
from pathlib import Path

import numpy as np
import pytest
from support import caught, checked, drop, holds, sizes

import lagmix_fenicsx as lm

WALL = {"region": "wall", "rectangle": [[0, 0], [4, 2]]}
BLOCK = {"region": "block", "box": [[0, 0, 0], [4, 2, 1]]}


def test_later_shapes_cover_earlier_ones():
    shapes = [
        WALL,
        {"region": "coat", "rectangle": [["4 + d", 0], [3, 2]]},
        {"region": "wedge", "polygon": [[0, 0], [1, 0], [0, 1], [0, 0]]},
        {"hole": "notch", "rectangle": [[1.5, 1.5], [2.5, 3]]},
        {"boundary": "outside", "line": [[0, 0], [0, 2], [1, 2]]},
        {"boundary": "foot", "rectangle": [[-1, -1], [2, 0.5]]},
        {"boundary": "drain", "line": [[2, 0.5], [3.5, 0.5]]},
    ]
    boundary = {"outside": {"pressure": 1}, "drain": {"pressure": 0}}
    problem, said = caught(shapes=shapes, parameters={"d": 1}, permeability=1, boundary=boundary)
    assert not said
    found = sizes(problem)
    assert found["regions"] == pytest.approx({"wall": 5, "coat": 4, "wedge": 0.5})
    assert found["boundaries"] == pytest.approx(
        {"notch": 2, "outside": 2.5, "foot": 2.5, "drain": 2 * 1.5}
    )


@pytest.mark.parametrize("size", [1, 1e-8])
def test_a_pipe_and_a_sphere_hold_their_closed_forms_at_any_size(size):
    ring = [
        {"region": "steel", "circle": [0, 0], "radius": 2 * size},
        {"hole": "bore", "circle": [0, 0], "radius": size},
    ]
    ring.append({"boundary": "skin", "circle": [0, 0], "radius": 2 * size})
    half = {"hole": "axis", "rectangle": [[-3 * size, -3 * size], [0, 3 * size]]}
    boundary = {"bore": {"flow": -5}, "skin": {"pressure": 0}}
    keys = {"boundary": boundary, "outputs": {"T": {"mean": "bore"}}, "permeability": 1}
    pipe = lm.certify(lm.make_problem(shapes=ring, **keys))
    holds(pipe, "T", 5 * math.log(2) / (2 * math.pi), on="drawn")
    sphere = lm.certify(lm.make_problem(shapes=[*ring, half], axisymmetric=True, **keys))
    holds(sphere, "T", 5 / (8 * math.pi * size), on="drawn")


def test_boundaries_in_3d_split_faces():
    shapes = [
        BLOCK,
        {"region": "lid", "box": [[0, 0, 1], [2, 2, 2]]},
        {"boundary": "heater", "rectangle": [[1, 0.5, 0], [2, 1, 0]]},
        {"boundary": "end", "box": [[3.5, -1, -1], [4, 3, 3]]},
    ]
    found = sizes(caught(shapes=shapes)[0])
    assert found["regions"] == pytest.approx({"block": 8, "lid": 4})
    assert found["boundaries"] == pytest.approx({"heater": 0.5, "end": 2 + 0.5 * 6})


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ({"region": "a", "polygon": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "'a': the polygon crosses"),
        ({"region": "a", "rectangle": [[0, 0], [1, 0]]}, "entry 2: rectangle: it has no extent"),
        ({"region": "a", "circle": [0, 0]}, "a radius goes with"),
        (BLOCK, "use 2D or 3D only"),
        ({"hole": "a", "circle": [9, 9], "radius": 1}, "'a' touches no region"),
        ({"boundary": "a", "line": [[9, 0], [9, 1]]}, "'a' touches no region"),
    ],
)
def test_a_faulty_shape_is_named(shape, cause):
    with pytest.raises(lm.InputError, match=cause):
        lm.make_problem(shapes=[WALL, shape])


def test_what_is_lost_or_nearly_meets_is_warned_of():
    shapes = [
        {"region": "hidden", "circle": [1, 1], "radius": 0.5},
        WALL,
        {"region": "apart", "rectangle": [[4.001, 0], [5, 2]]},
        {"boundary": "long", "line": [[0, 0], [0, 4]]},
    ]
    said = caught(shapes=shapes)[1]
    for phrase in ("'hidden' is wholly covered", "a gap, 0.001 wide", "50 % lies outside"):
        assert phrase in said


def test_totals_are_spread_evenly_in_their_unit():
    problem, said = caught(
        shapes=[WALL, {"region": "die", "rectangle": [[0, 0], [1, 2]]}],
        conductivity=2,
        source={"die": {"total": 3}},
        units={"length": "mm", "temperature": "K", "conductivity": "W/(m K)", "flow": "kW/m"},
        boundary={
            "left": {"where": "near(x, 0)", "flow": -1},
            "right": {"where": "near(x, 4)", "temperature": 0},
        },
        outputs={"Q": {"flow": "right"}, "T": {"mean": "left"}},
    )
    assert not said
    results = checked(lm.certify, problem)
    holds(results, "Q", 4)
    holds(results, "T", 1000 * (1 * 4 + 3 * 3.5) / (2 * 2))


LAYERS = [WALL, {"region": "Oak wood", "rectangle": [[0, 0], [1, 2]]}]
ENDS = {
    "left": drop()["left"] | {"where": "near(x, 0)"},
    "right": drop()["right"] | {"where": "near(x, 4)"},
}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("wall,1.5\nOak wood,0.25\n", {}),
        ("\ufeffMaterial;Dichte;λ [mW/(m K)]\r\nwall;2400;1500\r\noak wood;700;250,0\r\n", {}),
        ('My table\nid,name,kx,ky\n1,wall,1.5,9\n2,"Oak wood",k/4,9\n3,steel,50,50\n', {}),
        ("Name\tBulk density\tk / mW/mK\tcp\nwall\t1\t1500\t7\nOak wood\t2\t250\t8\n", {}),
        ("Layer,Material,k,Source\n,,mW/mK,\n1,Oak wood,250,ISO\n2,wall,1500,ISO\n", {}),
        ("wall,1.5\nsoil,3\nOak wood,0.25\n", {}),
        ("name\tdry\twet\nwall\t1\t1.5\nOak wood\t7\t8\n", {"column": "wet", "oak wood": "k/4"}),
        ("name,k [mW/mK],k [W/mK]\nwall,1,1.5\nOak wood,7,0.25\n", {"column": "k [W/mK]"}),
        ("name,rho,Unit,k,Einheit\nwall,1,kg/m3,1.5,W/mK\nOak wood,7,kg/m3,250,mW/mK\n", {}),
        ("name,k [W/mK],sheet,unit\nwall,1.5,1,mW/mK\nOak wood,0.25,1,mW/mK\nfoam,1-2,,\n", {}),
        ("name,k [mW/mK],rho\n,,kg/m3\nwall,1500,1\nOak wood,250,1\n", {}),
        ("name,unit,kx,unit,ky\nwall,W/mK,1.5,mW/mK,9\nOak wood,W/mK,0.25,mW/mK,9\n", {}),
        ("name;k;Dichte\nwall;1,5;7.850\nDefault;0,25;700\n", {}),
    ],
)
def test_a_table_of_materials_as_spreadsheets_save_it(text, keys):
    Path("materials.csv").write_text(text, encoding="utf-8")
    problem, _ = caught(
        shapes=LAYERS,
        conductivity={"file": "materials.csv"} | keys,
        parameters={"k": 1},
        units={"length": "m", "conductivity": "W/(m K)"},
        boundary=ENDS,
    )
    assert lm.compare(problem).outputs["flow_rate"].value == pytest.approx(2 / (4 + 2))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,dry,wet\nwall,1,2\n", "not clear which of the columns"),
        ("name,resistivity\nwall,1\n", "not clear which of the columns"),
        ("name,k\nwall,1,5\n", "line 2 has an entry under no title"),
        ("name,k\nwall,\nOak wood,1\n", "line 2: '' is not a number"),
        ("wall,1\nwall,2\n", "line 2 gives 'wall' a second value"),
        ("name,k\nwall,60-45\n", "'60-45' looks like a range or a date"),
        ("name,k\nwall,1e-4 - 1e-6\n", "looks like a range"),
        ("name,k,rho\nwall,1,7\nname,rho,k\nOak wood,7,2\n", "line 3 is a further heading"),
        ("name,kh [m/s],kv\nwall,1,2\n", "only some of the axes' columns have a unit"),
        ("name,kh,kv/kh\nwall,2,0.1\n", "not clear which of the columns"),
        ("name,k\n,x 1e-3\nwall,1\n", "line 2 is a further heading"),
        ("name,k [W/mK]\nwall,1\nname,k [mW/mK]\nOak wood,2\n", "line 3 is a further heading"),
        ("wall,1\nOak,2\n", "no value for region 'Oak wood'"),
    ],
)
def test_a_doubtful_table_is_refused(text, cause):
    Path("materials.csv").write_text(text)
    with pytest.raises(lm.InputError, match=cause):
        lm.make_problem(shapes=LAYERS, conductivity="materials.csv")


def test_a_column_is_not_guessed_and_an_unused_one_is_named():
    Path("k.csv").write_text("name,k (dry),k (wet),kv/kh\nwall,1,2,1\nOak wood,1,2,1\n")
    with pytest.raises(lm.InputError, match="give one whole title"):
        lm.make_problem(shapes=LAYERS, conductivity={"file": "k.csv", "column": "k"})
    Path("k.csv").write_text("name,k,kv/kh\nwall,1,0.1\nOak wood,1,0.1\n")
    assert "not used: 'kv/kh'" in caught(shapes=LAYERS, conductivity="k.csv")[1]
    Path("k.csv").write_text("name,k_mW_mK\nwall,1\nOak wood,1\n")
    assert "No unit was read from its title" in caught(shapes=LAYERS, conductivity="k.csv")[1]
    Path("k.csv").write_text("# in mW per m K\nname,k\nwall,1\nOak wood,1\n")
    assert "not used, nor any unit in it" in caught(shapes=LAYERS, conductivity="k.csv")[1]


def test_a_file_that_changes_after_loading_is_refused_and_not_solved():
    Path("k.csv").write_text("disc,1\n")
    disc = [{"region": "disc", "circle": [0, 0], "radius": "r"}]
    problem = lm.make_problem(shapes=disc, permeability="k.csv", source=4, parameters={"r": 1})
    Path("k.csv").write_text("disc,4\n")
    with pytest.raises(lm.InputError, match=r"k\.csv: the file has changed"):
        lm.certify(problem)
    with pytest.raises(lm.InputError, match=r"k\.csv: the file has changed"):
        lm.study(problem, [{"r": 2}])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3 if w > 0 & T < 10 else 1", 1),
        ("1/d if d > 0 else 3", 3),
        ("2 + near(tiny, 0) + 4*near(w, 1)", 6),
        ("max(w, T) - min(w, T)", 19),
    ],
)
def test_tests_of_parameters_alone_give_numbers(text, value):
    problem, _ = caught(
        shapes=[{"region": "a", "rectangle": [[0, 0], [1, text]]}],
        parameters={"w": 1, "T": 20, "d": 0, "tiny": 1e-13},
        source=1,
        boundary={"all": {"where": "x > -1", "pressure": 0}},
        outputs={
            "q": {"flow": "all"},
            "m": {"mean": "a"},
            "either": {"formula": "q if w > 0 else m"},
        },
    )
    assert lm.compare(problem).outputs["either"].value == pytest.approx(value)


@pytest.mark.parametrize("dim", [2, 3])
def test_random_boxes_cover_each_other_as_on_a_lattice(dim):
    rng, painted, shapes = np.random.default_rng(dim), np.full((8,) * dim, ""), []
    for name in rng.choice(list("abc"), 7).tolist():
        corners = np.sort([rng.choice(9, 2, replace=False) for _ in range(dim)]).T
        painted[tuple(map(slice, *corners))] = name
        shapes.append({"region": name, "box" if dim == 3 else "rectangle": corners.tolist()})
    counts = {name: np.sum(painted == name) for name in "abc" if name in painted}
    assert sizes(caught(shapes=shapes)[0])["regions"] == pytest.approx(counts)
