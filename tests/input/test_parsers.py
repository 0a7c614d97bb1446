"""Expressions, grids, MFEM files and case files: a result or a clear error, and never a misread."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_formulas import formulas
from support import drop
from ufl.classes import Division, MathFunction, Power
from ufl.corealg.traversal import unique_pre_traversal

import lagmix_fenicsx as lm
from lagmix_fenicsx._input.formats import mfem
from lagmix_fenicsx._input.formats.grids.load import read_grid
from lagmix_fenicsx._input.formats.grids.model import GridFile, Hints
from lagmix_fenicsx._mesh.build import build
from lagmix_fenicsx._model.fields import expression
from lagmix_fenicsx._model.fields.enclosure import Extent, enclose
from lagmix_fenicsx._model.fields.evaluate import evaluate

X, Y = 0.3, 0.7
MFEM = """MFEM mesh v1.3
dimension 2
elements 2
1 3 0 1 4 3  # a comment
2 3 1 2 5 4
attribute_sets 1 "both # of them" 2 1 2
boundary 2
1 1 0 3
2 1 2 5
vertices 6 2
0 0  1 0  3 0  0 1  1 1  3 1
mfem_mesh_end
"""


def grid_values(text, keyword=None):
    return read_grid(GridFile(Path("k.txt"), text.encode(), keyword, Hints(2))).components[0]


def value(parsed):
    return evaluate([parsed], np.array([[X], [Y]]))[0, 0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*x^2 + y**3", 2 * X**2 + Y**3),
        ("-x^2", -(X**2)),
        ("2^3^2 * 1e-3", 0.512),
        ("1/2", 0.5),
        ("abs(1 * abs(x - y))", Y - X),
        (" sin(pi*x)\n * atan2(y, -x)", math.sin(math.pi * X) * math.atan2(Y, -X)),
        ("e^x * log(y) + log10(100)", math.exp(X) * math.log(Y) + 2),
        ("max(x, y) - min(1, 2) + abs(-x) + sign(-y)", Y - 1 + X - 1),
        ("(x > 0) and 5", 5),
        ("0 and 1/0 or 2 or 1/0", 2),
        ("x < 0 and 5 or 3", 3),
        ("x > 0 and 5 or 3", 5),
        ("3 if 0 < x <= 0.5 and y > 1 else 4", 4),
        ("where(x < y or y < 0, erf(x), 9)", math.erf(X)),
        ("\u22122*\u03c0 \u00d7 x\u00b2", -2 * math.pi * X**2),
    ],
)
def test_expressions_mean_what_people_intend(text, expected):
    assert value(expression.parse(text, 2)) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "[x]",
        "lambda: 1",
        "'a'",
        "2x",
        "z",
        "sqrt(-1)",
        "1/0",
        "1,5",
        "x % 2",
        "1j",
        "sin(x, y)",
        "x # y",
        "(-8)^(1/3)",
        "1e999",
        "",
    ],
)
def test_other_text_is_refused(text):
    with pytest.raises(lm.InputError):
        expression.parse(text, 2)


@settings(max_examples=400)
@given(formulas() | st.text("xy01.e+-*/^(), sin<", max_size=12) | st.text(max_size=8))
def test_any_text_gives_an_expression_or_a_clear_error(text):
    try:
        parsed = expression.parse(text, 2)
        second = expression.derivative(expression.derivative(parsed, 0), 1)
    except lm.InputError as error:
        assert ";" in str(error)
    else:
        assert isinstance(value(parsed), float)
        assert isinstance(value(second), float)


@settings(max_examples=400)
@given(formulas(), st.integers(0, 2**32))
def test_interval_arithmetic_encloses_every_value(text, seed):
    try:
        parsed = expression.parse(text, 2)
    except lm.InputError:
        return
    random = np.random.default_rng(seed)
    low = random.uniform(-3, 3, (2, 1, 20))
    high = low + 10 ** random.uniform(-2, 0.7, low.shape)
    # The claim is for points at which every part of the formula is defined.
    nodes = () if isinstance(parsed, float) else unique_pre_traversal(parsed)
    parts = [part for part in nodes if isinstance(part, MathFunction | Power | Division)]
    values = evaluate([parsed, *parts], random.uniform(low, high, (2, 30, 20)))
    defined = np.isfinite(values).all(axis=0)
    values = np.where(defined, values[0], 0)
    corners = np.concatenate([low, high, [low[0], high[1]], [high[0], low[1]]], axis=1)
    (found,) = enclose([parsed], Extent(corners, (low + high)[:, 0] / 2, (high - low) / 2))
    least, most = found.low, found.high
    slack = 1e-12 * np.abs(values)
    outside = defined & ((values < least - slack) | (values > most + slack))
    assert not outside.any()


def test_derivatives_match_differences():
    parsed = expression.parse(
        "tan(x*y) * hypot(x, y)^1.5 + atan2(y, x) / cosh(x) + x^y + erf(x)", 2
    )
    ahead, behind = evaluate([parsed], np.array([[X + 1e-6, X - 1e-6], [Y, Y]]))[0]
    assert value(expression.derivative(parsed, 0)) == pytest.approx((ahead - behind) / 2e-6, 1e-8)


@given(
    st.lists(st.tuples(st.integers(1, 4), st.floats(1e-20, 1e20)), min_size=1),
    st.sampled_from([" ", "\n", "\t", " -- note / 1\n"]),
)
def test_eclipse_grids_round_trip(runs, gap):
    body = gap.join(f"{count}*{number!r}" if count > 1 else repr(number) for count, number in runs)
    text = f"-- title\nPORO\n 9*0.2 /\nPERMX\n{body}\n/ the end\n"
    assert grid_values(text, "permx").tolist() == [n for count, n in runs for _ in range(count)]


@settings(max_examples=300)
@given(
    st.text('0129.*e-/ ,;\n"#PERMX', max_size=30) | st.text(max_size=10),
    st.sampled_from([None, "PERMX"]),
)
def test_any_text_gives_a_grid_or_a_clear_error(text, keyword):
    try:
        assert grid_values(text, keyword).dtype == float
    except lm.InputError as error:
        assert ";" in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "1,500;2,500\n",
        "1,5;2.5\n",
        "1,,2\n",
        "1,2\n#N/A,4\n5,6\n",
        "1 2\n#DIV/0! 4\n5 6\n",
        "1;2\n--;4\n5;6\n",
        "PERMX\n1 2* 3 /",
        "PERMX\n1 2 /\nMULTFLT\nF1 2 /\n/",
    ],
)
def test_ambiguous_grids_are_refused(text):
    with pytest.raises(lm.InputError):
        grid_values(text)


def test_files_from_a_spreadsheet_and_from_a_page():
    assert grid_values("sep=;\n### mD\n1;2 #top\n3;4\n").tolist() == [[1, 2], [3, 4]]
    Path("c.toml").write_text('mesh\xa0=\xa0"rectangle:1x1:1x1"\nsource = 1')
    assert lm.compare(lm.load_problem("c.toml")).energy_mixed == pytest.approx(1 / 24)


def test_grid_rows_run_from_the_top():
    Path("k.txt").write_text("1 1 1\n9 9 9\n")
    # With the source in the upper half, the energy tells which half is the permeable one.
    keys = {"source": "y > 0.5", "boundary": drop(0, 0)}

    def energy(permeability):
        return lm.compare(
            lm.make_problem("rectangle:1x1:3x2", permeability=permeability, **keys)
        ).energy_mixed

    assert energy({"file": "k.txt"}) == pytest.approx(energy("1 if y > 0.5 else 9"))
    assert energy({"file": "k.txt", "first_row": "bottom", "scale": 2}) == pytest.approx(
        energy("18 if y > 0.5 else 2")
    )
    np.save("k.npy", np.ones((3, 2)))
    with pytest.raises(lm.InputError, match="transpose"):
        energy({"file": "k.npy"})


def test_an_mfem_file_with_sets():
    Path("m.mesh").write_text(MFEM)
    ends = {"1": {"pressure": 1}, "2": {"pressure": 0}}
    for permeability, flow in (({"1": 1, "2": 4}, 2 / 3), ({"both # of them": 6}, 2)):
        problem = lm.make_problem("m.mesh", permeability=permeability, boundary=ends)
        assert lm.compare(problem).energy_mixed == pytest.approx(flow)


def test_a_curved_mfem_file():
    # One square whose upper edge, the third to appear, bulges into a parabola of height 0.3.
    nodes = "0 0 1 0 1 1 0 1  0.5 0 1 0.5 0.5 1.3 0 0.5  0.5 0.6"
    head = "MFEM mesh v1.0\ndimension 2 elements 1 1 3 0 1 2 3 boundary 0 vertices 4 nodes\n"
    space = "FiniteElementSpace FiniteElementCollection: H1_2D_P2 VDim: 2 Ordering: 1\n"
    assert build(mfem.parse(head + space + nodes)).volumes.sum() == pytest.approx(1.2)


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(
            st.integers(3, 70),
            st.sampled_from(
                ["", "0", "1", "2", "3", "4", "5", "7", "-1", "1e99", "nan", "nodes", '"', "9" * 18]
            ),
        ),
        max_size=3,
    )
)
def test_any_change_to_an_mfem_file_gives_a_mesh_or_a_clear_error(changes):
    words = MFEM.replace("\n", " \n ").split(" ")
    for position, word in changes:
        words[position] = word
    try:
        assert build(mfem.parse(" ".join(words))).volumes.min() > 0
    except lm.InputError as error:
        assert ";" in str(error)


@settings(max_examples=200)
@given(
    st.sampled_from(
        [
            "mesh",
            "cells",
            "orders",
            "source",
            "body_force",
            "permeability",
            "boundary",
            "exact_pressure",
        ]
    ),
    st.recursive(
        st.sampled_from([0, 1, -2.5, math.nan, 10**400, True, "", "x", "exact", "box", "k.txt"]),
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(
                st.sampled_from(
                    [
                        "default",
                        "left",
                        "1",
                        "pressure",
                        "flux",
                        "file",
                        "field",
                        "size",
                        "cells",
                        "shape",
                        "keyword",
                    ]
                ),
                inner,
                max_size=3,
            )
        ),
        max_leaves=6,
    ),
)
def test_any_value_of_a_key_gives_a_problem_or_a_clear_error(key, given_value):
    Path("k.txt").write_text("1 2\n3 4\n")
    with suppress(lm.InputError):
        assert lm.make_problem(**{"mesh": "rectangle", key: given_value}).name


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("permeabilty = 1", "did you mean 'permeability'"),
        ("[boundary.lefft]\npressure = 1", "did you mean 'left'"),
        ("[boundary.left]\npresure = 1", "did you mean 'pressure'"),
        ("[boundary.left]\npressure = 1\nflux = 0", "either a pressure or a flux"),
        ("permeability = [[1, 2], [2, 1]]", "not positive definite"),
        ("permeability = [[2, 1], [0, 2]]", "not symmetric"),
        ('permeability = "x - 0.01"', r"not positive at \(0.00"),
        ("source = nan", "not finite"),
        ('source = "log(x - 0.01)"', "not finite"),
        ('[boundary.default]\npressure = "1/x"', "not finite"),
        ("body_force = [0, 0, 1]", "list of 2"),
        ("source = 1\n[boundary.default]\nflux = 0", "must balance"),
        ("source = sin(x)", "not valid TOML"),
    ],
)
def test_case_file_errors_name_the_file_and_the_cause(lines, message):
    Path("case.toml").write_text(f'mesh = "rectangle"\n{lines}\n')
    with pytest.raises(lm.InputError, match=f"^case.toml: .*{message}"):
        lm.compare(lm.load_problem("case.toml"), 2, 2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    (folder := tmp_path / "mes données").mkdir()
    files = {
        "perméabilité.txt": "# couches é\n1 4\n1 4\n",
        "cas é.toml": 'mesh = "rectangle:2x1:2x2"\npermeability = { file = "perméabilité.txt" }\n'
        "[boundary.left]\npressure = 1\n[boundary.right]\npressure = 0\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text, encoding=encoding, newline="\r\n")
    assert lm.compare(lm.load_problem(folder / "cas é.toml")).energy_mixed == pytest.approx(0.8)


def test_changing_the_data_compiles_nothing():
    from lagmix_fenicsx._solve.fast.kernels import kernels

    lm.compare(lm.make_problem("rectangle", source="2*x", permeability=3), 2)
    before = kernels.cache_info().misses
    lm.compare(lm.make_problem("rectangle", source="sin(5*y)", permeability=[1, "2 + x"]), 2)
    assert kernels.cache_info().misses == before
