"""`lagmix mesh` lists and draws a model before it is solved."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from support import lattice, write_msh

from lagmix_fenicsx._input.formats.read import read_mesh
from lagmix_fenicsx._interface.cli import files
from lagmix_fenicsx._interface.cli.arguments import parse
from lagmix_fenicsx._mesh.describe import describe
from lagmix_fenicsx._study import preview
from lagmix_fenicsx._system.errors import InputError

CASE = """
mesh = "rectangle:10x4:5x2"
units = { length = "mm" }
parameters = { top = 4, idle = 1 }
[boundary]
"in$_{let$" = { where = "near(x, 10) and y <= top", pressure = 3 }
left = { pressure = 0 }
"""


def run(*words):
    Path("case.toml").write_text(CASE)
    return files.mesh(parse(["mesh", *words]))


def call_outs(axes):
    """The labels of a panel. Each has the line and then the dot that were drawn in its turn."""
    labels = [text for text in axes.texts if text.get_text() and " to " not in text.get_text()]
    return list(zip(labels, axes.lines[1::2], strict=True))


def test_a_case_is_listed_and_drawn_with_its_own_boundaries(capsys):
    run("case.toml", "--set", "top=2", "--picture", "model.svg", "--out", "model.msh")
    listing = capsys.readouterr().out
    assert re.search(r"in\$_\{let\$ \[\d\]: 1 facets, length 2; x = 10, y 0 to 2\n", listing)
    assert "length 4; x = 0\n" in listing
    assert "Warning: Nothing uses the parameter idle." in listing
    assert read_mesh(Path("model.msh")).volumes.sum() == pytest.approx(40)
    # Matplotlib puts each text into a comment. As a formula, this name could not be typeset.
    texts = re.findall("<!-- (.*) -->", Path("model.svg").read_text())
    assert {"in$_{let$: pressure 3", "x (mm)", "bottom"} <= set(texts)


def test_the_place_of_a_thin_layer_far_from_the_origin_keeps_its_digits():
    points, cells, kind = lattice(2, 2)
    points[:, 1] = np.interp(points[:, 1], [0, 0.5, 1], [0, 0.0005, 100])
    write_msh("m.msh", points + [0, 5e6], (kind, cells, [1, 2, 1, 2]))  # noqa: RUF005
    layer = dict(describe(read_mesh(Path("m.msh"))))["Regions"].splitlines()[0]
    assert layer.endswith("; y 5000000 to 5000000.0005")


def test_labels_point_into_their_regions_and_those_without_room_are_counted():
    points, cells, kind = lattice(2, 20)
    write_msh("m.msh", points, (kind, cells, np.arange(1, 401)))
    figure = preview.figure(read_mesh(Path("m.msh")))
    renderer = FigureCanvasAgg(figure).get_renderer()
    shown = call_outs(figure.axes[0])
    regions = [(label, dot) for label, dot in shown if label.get_text().startswith("region")]
    assert len(regions) > 10
    for label, dot in regions:
        column, row = np.floor(20 * dot.get_xydata()[0])
        assert label.get_text() == f"region {20 * column + row + 1:.0f}"
    boxes = [label.get_window_extent(renderer) for label, _ in shown]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert f"{400 - len(regions)} of 400 regions" in figure.texts[-1].get_text()


def test_buried_regions_are_labelled_only_in_the_view_of_the_inside():
    points, cells, kind = lattice(3, 4)
    # Two of the eight inner cells lie at opposite corners, so that one cut cannot show both.
    regions = np.ones((4, 4, 4), dtype=int)
    regions[1, 2, 2], regions[2, 1, 1] = 7, 8
    write_msh("m.msh", points * [2, 3, 5], (kind, cells, regions.ravel()))
    views = preview.figure(read_mesh(Path("m.msh"))).axes[:3]
    dots = [{label.get_text(): dot for label, dot in call_outs(axes)} for axes in views]
    assert set(dots[0]) == set(dots[1]) == {"region 1"}
    fillings = {name: dot.get_markerfacecolor() for name, dot in dots[2].items()}
    assert fillings == {"region 1": "k", "region 7": "k", "region 8": "w"}
    assert {"x 0 to 2", "y 0 to 3", "z 0 to 5"} <= {text.get_text() for text in views[0].texts}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("star --picture model.jpg", "end the name in .png, .pdf or .svg"),
        ("star --picture mine.png", "add --overwrite"),
        ("star --picture mine.png/model.png", "cannot write the file .* choose another --picture"),
        ("star --set top=1", "a mesh has no"),
        ("case.toml --set top=2,4", "give each parameter one value"),
        ("script.toml --no-scripts", "--no-scripts"),
    ],
)
def test_a_bad_request_is_refused(words, message, monkeypatch):
    monkeypatch.setattr(preview, "figure", lambda *_, **__: None)  # Drawing takes seconds.
    Path("mine.png").write_text("mine")
    Path("m.geo").write_text('SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1};\n')
    Path("script.toml").write_text('mesh = "m.geo"')
    with pytest.raises(InputError, match=message):
        run(*words.split())
    assert Path("mine.png").read_text() == "mine"
