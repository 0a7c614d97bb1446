"""What the pictures and the tables of inputs show, against closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
from support import geo

import lagmix_fenicsx as lm
from lagmix_fenicsx._results.report import colouring, flow_net, maps, outline
from lagmix_fenicsx._results.report.scene import Scene

UPWARD = {"bottom": {"pressure": 1}, "top": {"pressure": 0}}
SHARES = (np.arange(flow_net.STREAMLINES) + 0.5) / flow_net.STREAMLINES


def stored(mesh, **keys):
    problem = lm.make_problem(mesh, **keys)
    return lm.sweep(problem, 1, 0, out="out", figures=False, fields="all")


def streamlines(results):
    scene = Scene(next(Path("out/fields").glob("*.pvtu")))
    drawing = outline.load(Path("out"), results)
    return flow_net.lines(scene, flow_net.streamlines(scene, drawing))


@pytest.mark.parametrize(("axisymmetric", "power"), [(False, 1), (True, 1 / 2)])
def test_streamlines_carry_equal_flows(axisymmetric, power):
    # In uniform flow along a cylinder of radius 2, the share inside r is (r / 2)^2.
    results = stored("rectangle:2x1:4x2", boundary=UPWARD, axisymmetric=axisymmetric)
    radii = sorted(line[:, 0].mean() for line in streamlines(results))
    np.testing.assert_allclose(radii, 2 * SHARES**power, atol=0.01)


def test_streamlines_are_spaced_along_a_boundary_that_turns_back():
    # Two prongs of a fork, of which the right one is the longer. The flow is uniform and downward.
    corners = [(0, 0), (9, 0), (9, 9), (8, 9), (8, 1), (2, 1), (2, 2), (0, 2)]
    script = "".join(f"Point({i + 1}) = {{{x}, {y}, 0, 2}};\n" for i, (x, y) in enumerate(corners))
    script += "".join(f"Line({i + 1}) = {{{i + 1}, {(i + 1) % 8 + 1}}};\n" for i in range(8))
    script += "Curve Loop(1) = {1:8}; Plane Surface(1) = {1};\n"
    results = stored(geo(script), exact_pressure="y")
    places = sorted(line[:, 0].mean() for line in streamlines(results))
    np.testing.assert_allclose(places, 9 * SHARES, atol=0.03)


def test_contours_lie_at_round_values():
    stored("rectangle", boundary={"left": {"pressure": 0.3}, "right": {"pressure": 20.3}})
    scene = Scene(next(Path("out/fields").glob("*.pvtu")))
    contours = flow_net.contours(scene, colouring.solution(scene, label=""))
    places = sorted(line[:, 0].mean() for line in flow_net.lines(scene, contours))
    np.testing.assert_allclose(0.3 + 20 * np.array(places), np.arange(2, 21, 2), atol=1e-4)


@pytest.mark.parametrize(
    ("point", "towards", "is_cut"),
    [
        ([0, 0.7, 0.6], (-1, 0, 0), False),
        ([0.3, 0.7, 0], (0, 0, -1), False),
        ([0.3, 0.4, 0.6], (0, 0, 0), True),
    ],
)
def test_a_3d_view_turns_or_is_cut_to_show_a_point(point, towards, is_cut):
    results = stored("box", source=1, outputs={"p": {"point": point}})
    solution = next(m for m in maps.maps(Path("out"), results) if m.name == "solution")
    (panel,) = solution.panels
    assert not panel.marks[0].is_hidden
    assert np.dot(panel.scene.view.eye, towards) >= 0
    assert ("cut away" in solution.caption) == is_cut
    nearest = panel.scene.surface.find_closest_cell(point, return_closest_point=True)[1]
    assert math.dist(nearest, point) < 1e-3


def test_an_extreme_is_marked_where_it_was_found():
    outputs = {"top": {"max": "all"}}
    results = stored("rectangle:2x1:4x2", exact_pressure="x + y", outputs=outputs)
    (mark,) = next(maps.maps(Path("out"), results)).panels[0].marks
    assert (mark.label, mark.kind) == ("top", "max")
    assert mark.point == pytest.approx((2, 1))


def test_the_sizes_are_those_of_the_body_of_revolution():
    sizes = stored("rectangle:2x3", boundary=UPWARD, axisymmetric=True).inputs["sizes"]
    assert sum(sizes["regions"].values()) == pytest.approx(math.pi * 2**2 * 3)
    assert sizes["conditions"]["top"] == pytest.approx(math.pi * 2**2)
    assert sizes["boundaries"]["right"] == pytest.approx(2 * math.pi * 2 * 3)
