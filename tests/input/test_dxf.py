"""Sections in DXF files have the areas that they were drawn with."""

import math
import tomllib

import ezdxf
import pytest
from ezdxf.xclip import XClip
from support import FAULTS, caught, holds, sizes

import lagmix_fenicsx as lm


def square(side, x=0, y=0):
    return [(x, y), (x + side, y), (x + side, y + side), (x, y + side)]


def on(layer, **more):
    return {"dxfattribs": {"layer": layer, **more}}


@pytest.fixture
def space():
    return ezdxf.new(units=4).modelspace()


def read(space, mesh=None, **keys):
    space.doc.saveas("section.dxf")
    return caught({"file": "section.dxf"} | (mesh or {}), permeability=1, **keys)


def test_every_kind_of_outline_has_its_area(space):
    space.add_lwpolyline(square(20), close=True, **on("wall"))
    space.add_circle((3, 3), 1, **on("wall"))
    slot = [(6, 2, 0), (9, 2, 1), (9, 4, 0), (6, 4, 1)]
    space.add_lwpolyline(slot, format="xyb", close=True, **on("slot"))
    space.add_ellipse((15, 3), major_axis=(2, 0), ratio=0.5, **on("ellipse"))
    space.add_open_spline([(2, 8), (4, 12), (6, 8)], degree=2, **on("parabola"))
    space.add_line((2, 8), (6, 8), **on("parabola"))
    hatch = space.add_hatch(**on("ring"))
    hatch.paths.add_polyline_path(square(4, 10, 8))
    hatch.paths.add_edge_path().add_arc((12, 10), 1)
    space.add_lwpolyline(square(4, 10, 8), close=True, **on("outlines"))
    block = space.doc.blocks.new("half")
    block.add_arc((0, 0), 1, 0, 180)
    block.add_line((-1, 0), (1, 0))
    space.add_blockref("half", (5, 16), **on("blocks", rotation=30))
    space.add_blockref("half", (12, 16), **on("blocks", xscale=-2))
    space.add_line((0, 0), (0, 20), **on("outside"))
    space.add_text("A-A")
    problem, said = read(space, boundary={"outside": {"pressure": 0}}, source=1)
    assert not said
    assert "left out: 1 TEXT" in str(problem)
    inner = {
        "slot": 6 + math.pi,
        "ellipse": 2 * math.pi,
        "parabola": 16 / 3,
        "ring": 16 - math.pi,
        "blocks": 1.5 * math.pi,
    }
    found = lm.certify(problem, tol=0.1).inputs["sizes"]
    wall = 400 - 2 * math.pi - sum(inner.values())
    assert found["regions"] == pytest.approx(inner | {"wall": wall}, rel=2e-3)
    assert found["boundaries"] == pytest.approx({"outside": 20})


@pytest.mark.parametrize("angle", [0, 30, 90, 270])
def test_a_turned_block_inside_a_stretched_one_is_stretched_along_the_outer_axes(space, angle):
    """The half disc's centroid is 4 / (3 pi) from its centre, and an affine map takes it along."""
    half = space.doc.blocks.new("half", base_point=(1, 1))
    half.add_lwpolyline([(2, 1, 1), (0, 1, 0)], format="xyb", close=True)
    space.doc.blocks.new("part").add_blockref("half", (2, 1), dxfattribs={"rotation": angle})
    space.add_blockref("part", (5, 7), **on("stud", xscale=-3, yscale=2))
    outputs = {axis: {"integral": "all", "of": f"{axis} + pressure"} for axis in "xy"}
    results = lm.certify(read(space, source=0, outputs=outputs)[0], tol=1e-4)
    area, reach, turn = 3 * math.pi, 4 / (3 * math.pi), math.radians(angle)
    holds(results, "x", area * (5 - 3 * (2 - reach * math.sin(turn))), on="drawn")
    holds(results, "y", area * (7 + 2 * (1 + reach * math.cos(turn))), on="drawn")


def test_an_invisible_block_and_one_of_centre_lines_are_left_out(space):
    space.add_lwpolyline(square(1), close=True, **on("wall"))
    tile = space.doc.blocks.new("tile")
    tile.add_lwpolyline(square(1), close=True, dxfattribs={"linetype": "BYBLOCK"})
    space.add_blockref("tile", (1, 0), **on("wall", invisible=1))
    space.add_blockref("tile", (0, 1), **on("wall", linetype="CENTER"))
    problem, said = read(space, source=1)
    assert "hidden or switched off" in said and "type CENTER" in said
    assert sizes(problem)["regions"] == pytest.approx({"wall": 1})


def test_a_curve_lies_inside_a_section_even_if_its_control_points_do_not(space):
    corners = [(0, 0), (100, 0), (100, 40), (0, 40)]
    for side, (start, end) in enumerate(zip(corners, corners[1:] + corners[:1], strict=True)):
        space.add_line(start, end, **on(f"side{side}"))
    space.doc.blocks.new("disc").add_circle((0, 0), 18)
    space.add_blockref("disc", (50, 20), **on("pipe", xscale=1.5))
    assert sum(sizes(read(space, source=1)[0])["regions"].values()) == pytest.approx(4000)


@pytest.mark.parametrize("angle", [7, 17, 31])
def test_arcs_that_trace_a_disc_form_no_section_around_it(space, angle):
    space.doc.blocks.new("disc").add_circle((0, 0), 10)
    space.add_blockref("disc", (0, 0), **on("core", rotation=angle))
    space.add_arc((0, 0), 10, 0, 180, **on("top"))
    space.add_arc((0, 0), 10, 180, 360, **on("bottom"))
    assert list(sizes(read(space, source=1)[0])["regions"]) == ["core"]


def test_a_thin_coat_is_a_section_though_a_large_circle_lies_inside(space):
    space.add_lwpolyline(square(400), close=True, **on("plate"))
    space.add_circle((200, 200), 150, **on("core"))
    corners = square(400.2, -0.1, -0.1)
    space.add_lwpolyline(corners[:3], **on("front"))
    space.add_lwpolyline([*corners[2:], corners[0]], **on("back"))
    found = sizes(read(space, source=1)[0])["regions"]
    assert found["section"] == pytest.approx(400.2**2 - 400**2)


def test_an_array_inside_a_scaled_block_has_its_spacing_scaled(space):
    space.doc.blocks.new("tile").add_lwpolyline(square(1), close=True)
    space.doc.blocks.new("row").add_blockref("tile", (0, 0)).grid((3, 1), (1, 0))
    space.add_blockref("row", (0, 0), **on("tiles", xscale=2, yscale=2))
    assert sizes(read(space, source=1)[0])["regions"] == pytest.approx({"tiles": 12})


def test_thin_walls_cores_and_islands_keep_their_materials(space):
    for side, layer in ((500, "steel"), (498, "steel"), (100, "foam"), (10, "steel")):
        space.add_lwpolyline(square(side, -side / 2, -side / 2), close=True, **on(layer))
    hatch = space.add_hatch(**on("pad"))
    hatch.paths.add_polyline_path(square(40, 100, 100))
    hatch.paths.add_polyline_path(square(20, 110, 110))
    space.add_lwpolyline(square(20, 110, 110), close=True, **on("copper"))
    space.add_circle((0, 0), 30, **on("foam", linetype="CENTER"))
    problem, said = read(space, source=1)
    areas = {"steel": 500**2 - 498**2 + 100, "foam": 9900, "pad": 1200, "copper": 400}
    assert sizes(problem)["regions"] == pytest.approx(areas)
    assert "type CENTER are left out" in said


def test_an_outline_that_is_open_is_named_and_snapped(space):
    space.add_lwpolyline([*square(10), (0, 0.01)], **on("wall"))
    with pytest.raises(lm.InputError, match=r"'wall' is open by 0.01 at \(0, 0"):
        read(space)
    problem, said = read(space, {"snap": 0.02})
    assert "Snapping moved ends of curves by up to 0.01" in said
    assert sizes(problem)["regions"] == pytest.approx({"wall": 100})


@pytest.mark.parametrize("bulge", [0, 0.5])
def test_a_corner_that_is_snapped_to_a_side_is_not_chased(space, bulge):
    """The corner of the upper part lies 1e-3 within the lower one's side, straight or round."""
    top = 1 + bulge - 1e-3
    space.add_lwpolyline([(0, 0, 0), (2, 0, 0), (2, 1, bulge), (0, 1, 0)], "xyb", close=True)
    space.add_lwpolyline([(1, top), (1.5, 3), (0.5, 3)], close=True, **on("upper"))
    space.add_lwpolyline([(1, top), (2, 2), (1.5, 3)], close=True, **on("upper"))
    problem, _ = read(space, {"snap": 0.01}, source=1, boundary={"default": {"pressure": 0}})
    assert lm.certify(problem, 0.05, max_seconds=20).ok


def test_what_is_left_out_or_does_not_meet_is_warned_of(space):
    space.add_lwpolyline(square(10), close=True, **on("a"))
    space.add_lwpolyline(square(10, x=10.01), close=True, **on("b"))
    space.add_lwpolyline([*square(5, 1, 1), (1, 1.01)], **on("c"))
    space.add_3dface(square(1))
    space.add_circle((0, 0), 1, **on("off"))
    space.doc.layers.add("off").off()
    space.doc.blocks.new("tile").add_lwpolyline(square(2), close=True)
    XClip(space.add_blockref("tile", (30, 0))).set_block_clipping_path(square(1))
    said = read(space)[1]
    assert "'tile' is clipped" in said
    for phrase in ("a gap, 0.01 wide", "'c' is open by 0.01", "1 3DFACE", "the layers 'off'"):
        assert phrase in said


def test_a_frame_from_its_section_and_its_table_is_that_of_its_step_file():
    keys = tomllib.loads((FAULTS / "drawings/millimetres/case.toml").read_text())
    folder = FAULTS / "jobs/frame"
    keys |= {"mesh": folder / "frame.dxf", "conductivity": str(folder / "materials.csv")}
    problem, said = caught(**keys)
    assert not said
    holds(lm.certify(problem), "Q", 7.06215, slack=1e-5)


@pytest.mark.parametrize(("code", "metres"), [(10, 0.9144), (14, 0.1), (21, 1200 / 3937)])
def test_the_unit_that_a_warning_advises_is_accepted(space, code, metres):
    space.doc.header["$INSUNITS"] = code
    space.add_lwpolyline(square(1), close=True)
    said = read(space, units={"length": "m"})[1]
    advised = said.partition('unit = "')[2].partition('"')[0]
    problem, _ = read(space, {"unit": advised}, units={"length": "m"})
    assert sum(sizes(problem)["regions"].values()) == pytest.approx(metres**2, rel=1e-9)


@pytest.mark.parametrize(("end", "is_warned"), [(10, False), (14, True)])
def test_lines_of_a_boundary_that_overlap_do_not_count_as_missing(space, end, is_warned):
    space.add_lwpolyline(square(10), close=True)
    space.add_line((0, 0), (0, 6), **on("cold"))
    space.add_line((0, 4), (0, end), **on("cold"))
    said = read(space, boundary={"cold": {"pressure": 0}, "default": {"flux": 0}}, source=1)[1]
    assert ("lies outside all regions" in said) == is_warned
