"""The velocity's bound: it needs each term, and is not claimed when a hypothesis fails."""

import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import CELLS, dimension, distorted, drop, lattice, write_msh

import lagmix_fenicsx as lm
from lagmix_fenicsx._results.digits import outward, percent, plus_minus, upward


def assert_bounded(row):
    assert row.bound_guaranteed, row.bound_note
    assert max(row.velocity_error_lagrange, row.velocity_error_mixed) <= row.error_bound


@pytest.mark.parametrize("cells", CELLS)
def test_no_guaranteed_bound_is_below_a_true_error(tmp_path, cells):
    dim, claims = dimension(cells), []

    @settings(max_examples=14 if dim == 2 else 4)
    @given(
        st.integers(0, 2**32),
        st.integers(1, 2),
        st.sampled_from(["pressure", "flux"]),
        st.booleans(),
    )
    def check(seed, order, kind, floating):
        random = np.random.default_rng(seed)
        mesh = distorted(
            tmp_path / "mesh.msh",
            dim,
            random.integers(2, 7 - dim),
            0.24 if dim == 2 else 0.15,
            seed,
        )
        waves = [
            "+".join(
                f"{c:.2f}*{x}" for c, x in zip(random.uniform(-3, 3, dim), "xyz", strict=False)
            )
            for _ in range(3)
        ]
        root = random.normal(size=(dim, dim))
        matrix = (root @ root.T + 0.05 * np.eye(dim)) * 10 ** random.uniform(-3, 3)
        problem = lm.make_problem(
            mesh,
            cells=cells,
            exact_pressure=f"sin({waves[0]} + 1) + exp(({waves[1]}) / 3)",
            permeability=[
                [f"{k!r} * (2 + cos({waves[2]}))" for k in row]
                for row in ((matrix + matrix.T) / 2).tolist()
            ],
            body_force=random.normal(size=dim),
            boundary={
                "1": {"flux" if floating else "pressure": "exact"},
                "default": {kind: "exact"},
            },
        )
        row = lm.compare(problem, order)
        claims.append(row.bound_guaranteed)
        if row.bound_guaranteed:
            assert_bounded(row)
        assert row.mass_defect_mixed < 1e-11 * np.abs(matrix).max()

    check()
    assert np.mean(claims) > 0.7


def test_trapezoids_pay_for_a_constant_source(tmp_path):
    points, cells, kind = lattice(2, 4)
    points[:, 1] += 0.1 * (-1) ** np.round(4 * points[:, 0]) * (np.round(4 * points[:, 1]) % 2)
    mesh = write_msh(tmp_path / "trapezoids.msh", points, (kind, cells, 1))
    row = lm.compare(lm.make_problem(mesh, source=1), 1)
    assert row.bound_guaranteed
    assert row.bound_terms["oscillation"] > 1e-3
    odd = np.arange(1, 2000, 2)
    assert (
        row.energy_lower
        < 1 / 12 - 16 / np.pi**5 * np.sum(np.tanh(odd * np.pi / 2) / odd**5)
        < row.energy_upper
    )


@pytest.mark.parametrize(
    ("keys", "term"),
    [
        # Both methods return zero: the source has no mean in any cell, nor against any hat.
        ({"exact_pressure": "sin(2*pi*x) * sin(2*pi*y)"}, "oscillation"),
        # The data vanish at the vertices and in the mean over each facet.
        ({"exact_pressure": "sin(2*pi*x) * exp(-2*pi*y)", "source": 0}, "pressure"),
        (
            {
                "exact_pressure": "cos(2*pi*x) * cosh(2*pi*y) / 300",
                "source": 0,
                "boundary": {"default": {"flux": "exact"}},
            },
            "flux",
        ),
    ],
)
def test_each_term_is_needed(keys, term):
    row = lm.compare(lm.make_problem("rectangle:1x1:1x1", **keys), 1)
    assert row.velocity_difference < 0.05 * row.velocity_error_mixed
    assert row.bound_terms[term] > 0.9 * row.velocity_error_mixed
    assert row.error_bound > row.velocity_error_mixed


def test_curved_cells(tmp_path):
    (mesh := tmp_path / "disc.geo").write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.6;\n'
        "Mesh.ElementOrder = 2; Physical Surface(1) = {1};\n"
    )
    for kind in ("pressure", "flux"):
        keys = {"exact_pressure": "exp(x) * cos(2*y)", "boundary": {"default": {kind: "exact"}}}
        for row in lm.sweep(lm.make_problem(mesh, **keys), 2, "0-1").rows:
            assert_bounded(row)
            assert row.error_bound < 6 * row.velocity_error_mixed


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"boundary": {"left": {"pressure": 1}, "default": {"pressure": 0}}}, "jumps"),
        ({"boundary": {"default": {"pressure": "x < 0.3"}}}, "boundary pressure"),
        ({"boundary": {"default": {"pressure": "x < 0.5"}}}, "boundary pressure"),
        ({"source": "log(hypot(x - 0.5, y - 0.5))"}, "source"),
        ({"permeability": lambda x: 1 + x[0], "boundary": drop()}, "permeability"),
    ],
)
def test_broken_hypotheses_make_an_estimate(keys, reason):
    results = lm.sweep(lm.make_problem("rectangle", **keys), 1, 0)
    (row,) = results.rows
    assert not row.bound_guaranteed
    assert reason in row.bound_note
    assert row.energy_lower is None
    assert "not guaranteed" in results.summary


def test_a_formula_may_jump_along_facets():
    row = lm.compare(
        lm.make_problem("rectangle", permeability="1 if x < 0.5 else 3", boundary=drop())
    )
    assert row.bound_guaranteed
    assert row.energy_mixed == pytest.approx(1.5, rel=1e-12)


def test_energies_bracket_nothing_in_general():
    for keys in ({"source": 1, "boundary": drop()}, {"source": 1, "body_force": [0, "x"]}):
        row = lm.compare(lm.make_problem("rectangle", **keys))
        assert row.bound_guaranteed
        assert row.energy_lower is None


@given(st.floats(1e-30, 1e30), st.floats(0, 1))
@example(0.999999, 1e-12)
def test_printed_numbers_stay_guaranteed(low, width):
    high = low * (1 + width**8)
    first, second = map(Decimal, outward(low, high))
    assert first <= Decimal(low) <= Decimal(high) <= second
    assert float(second - first) <= 1.3 * (high - low) + 3e-15 * high
    assert low <= float(upward(low)) <= 1.011 * low
    if low < high:
        middle, distance = map(Decimal, plus_minus(low, high).split(" ± "))
        assert middle - distance <= Decimal(low) <= Decimal(high) <= middle + distance
    assert 100 * Decimal(repr(low)) <= Decimal(percent(low)[:-2]) <= Decimal(111 * low)
    assert math.isfinite(float(second))
