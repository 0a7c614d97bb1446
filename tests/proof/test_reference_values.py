"""Flows, integrals and point values, transfer and floating boundaries, and parameters."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from support import (
    CASES,
    CELLS,
    FAULTS,
    ROOT,
    dimension,
    distorted,
    drop,
    holds,
    lagmix,
    on_ranks,
    one_line,
    table,
)

import lagmix_fenicsx as lm
from lagmix_fenicsx._paper import star

ISO_2 = {
    "heat_flow": 9.4914478,
    "A": 7.064168,
    "B": 0.761294,
    "C": 7.897187,
    "D": 6.272292,
    "E": 0.827499,
}
ISO_2 |= {"F": 16.407862, "G": 16.333557, "H": 16.767171, "I": 18.333665}


def nafems_t4(terms=4000):
    """The temperature at (0.6, 0.2) and the inflow, by separation of variables."""
    h, w = 750 / 52, 0.6
    roots = np.array(
        [
            brentq(
                lambda a: a * np.sin(a * w) - h * np.cos(a * w),
                n * np.pi / w,
                (n + 0.5) * np.pi / w,
                xtol=1e-14,
            )
            for n in range(terms)
        ]
    )
    sizes = 100 * np.sin(roots * w) / roots / (w / 2 + np.sin(2 * roots * w) / (4 * roots))
    echo = (roots - h) / (roots + h)
    scale = sizes / (1 + echo * np.exp(-2 * roots))
    point = scale * np.cos(roots * w) @ (np.exp(-0.2 * roots) + echo * np.exp(-1.8 * roots))
    flows = 52 * scale * np.sin(roots * w) * (1 - echo * np.exp(-2 * roots))
    # The terms fall like 1 / n^3, so half as many leave four times as much.
    return point, flows.sum() + flows[terms // 2 :].sum() / 3


def benchmarks():
    t4, centre = (
        lm.certify(lm.load_problem(CASES / f"{name}.toml")) for name in ("nafems-t4", "star")
    )
    assert t4.ok and centre.ok
    point, inflow = nafems_t4()
    assert (point, inflow) == pytest.approx((18.253756537134, 10287.949164), rel=1e-10)
    found = [holds(t4, "temperature", point), holds(t4, "inflow", inflow, 1e-6)]
    found.append(holds(centre, "centre", float(star.solve().pressure(np.zeros((2, 1)))[0])))
    return [[output.value, output.half_width] for output in found]


@pytest.mark.slow
def test_nafems_t4_and_the_stars_centre_on_1_and_3_ranks():
    serial, parallel = (
        np.array(benchmarks()),
        np.array(on_ranks(3, "test_reference_values", "benchmarks")),
    )
    assert np.all(serial[:, 1] <= [1e-6, 1e-8 * 10288, 1e-9])
    np.testing.assert_allclose(parallel[:, 0], serial[:, 0], rtol=1e-11)


def test_iso_10211_case_2():
    results = lm.certify(lm.load_problem(ROOT / "examples/thermal-bridge.toml"))
    assert results.ok
    assert all(
        holds(results, name, value, 5e-7).half_width <= 1e-4 for name, value in ISO_2.items()
    )


@pytest.mark.slow
def test_iso_10211_case_4():
    results = lm.certify(lm.load_problem(CASES / "iso-10211-4.toml"), 1e-2)
    assert results.ok
    holds(results, "heat_flow", 0.540, slack=5e-4)
    warmest = results.best.outputs["warmest"]
    assert warmest.guaranteed and warmest.half_width <= 1e-3
    assert warmest.value == pytest.approx(0.805, abs=0.005)
    assert warmest.place == pytest.approx((0.5, 0, 0.5), abs=0.02)


def test_the_weir_in_pascals_and_in_heads():
    pascals = lm.certify(lm.load_problem(FAULTS / "weir/gravity.toml"), 1e-2).best.outputs[
        "flow_rate"
    ]
    k = {"Sand": 2.039e-8 * 9810, "Silty clay": [4.08e-11 * 9810, 1.02e-11 * 9810]}
    heads = {"Upstream": {"head": 5}, "Downstream": {"head": 0.5}}
    problem = lm.make_problem(FAULTS / "weir/drain.geo", conductivity=k, boundary=heads)
    same = lm.certify(problem, 1e-2).best.outputs["flow_rate"]
    assert max(pascals.lower, same.lower) <= min(pascals.upper, same.upper)
    assert pascals.half_width < 1e-4 * pascals.value
    flows = lm.compare(lm.load_problem(FAULTS / "weir/drain.toml"), 3).outputs.values()
    assert len(flows) == 3
    assert sum(flow.lower for flow in flows) < 0 < sum(flow.upper for flow in flows)


def test_with_exact_data_the_width_is_the_product_of_the_two_errors():
    def difference(**keys):
        return lm.compare(lm.make_problem("star", **keys), 2, 1).velocity_difference

    outputs = {"mean": {"integral": "all"}}
    row = lm.compare(lm.make_problem("star", body_force=["y^2", "x*y"], outputs=outputs), 2, 1)
    product = row.velocity_difference * difference(source=1)
    assert 2 * row.outputs["mean"].half_width == pytest.approx(product, rel=1e-3)


def conditions():
    """Every kind of condition at once, on turned cells, by every solver."""
    found = {}
    for cells in CELLS:
        dim = dimension(cells)
        mesh = turned(dim)
        sides = {
            "1": {"pressure": "2 + y"},
            "far": {"where": "near(x, 1) and y < 0.6", "transfer": "3 + y", "ambient": "sin(y)"},
            "well": {"where": "near(y, 1) and x > 0.4", "pressure": "floating", "flow": 0.7},
            "default": {"flux": "x - y"},
        }
        outputs = {"q": {"flow": "far"}, "level": {"mean": "well"}}
        problem = lm.make_problem(
            mesh, cells=cells, source="x", body_force=[1] * dim, boundary=sides, outputs=outputs
        )
        for solver in ("direct", "auto", "iterative"):
            row = lm.compare(problem, 2, solver=solver)
            assert row.bound_guaranteed, row.bound_note
            flows = row.boundary_flows["well"]
            assert flows["mixed"] == pytest.approx(0.7)
            numbers = [
                row.energy_lagrange,
                row.energy_mixed,
                row.velocity_difference,
                row.pressure_difference,
            ]
            found.setdefault(cells, []).append(numbers + [o.lower for o in row.outputs.values()])
    return found


def turned(dim):
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        distorted(f"turned{dim}.msh", dim, 2, 0, seed=dim)
    return f"turned{dim}.msh"


@pytest.mark.slow
def test_the_solvers_agree_on_all_kinds_of_condition_on_1_and_3_ranks():
    serial, parallel = conditions(), on_ranks(3, "test_reference_values", "conditions")
    for cells, rows in serial.items():
        for row in (*rows[1:], *parallel[cells]):
            np.testing.assert_allclose(row, rows[0], rtol=1e-8, err_msg=cells)


@pytest.mark.parametrize("solver", ["auto", "iterative"])
def test_a_wall_between_two_surface_resistances(solver):
    sides = {
        "left": {"resistance": 0.13, "ambient": 293},
        "right": {"transfer": 25, "ambient": 273},
    }
    outputs = {
        "q": {"flow": "right"},
        "surface": {"point": [0, 0.3]},
        "wall": {"mean": "left", "scale": -2},
    }
    problem = lm.make_problem(
        "rectangle:0.2x1:4x4", conductivity=0.8, boundary=sides, outputs=outputs
    )
    results, flow = lm.sweep(problem, 2, 1, solver=solver), 20 / (0.13 + 0.25 + 0.04)
    for name, value in (
        ("q", flow),
        ("flow_rate", flow),
        ("surface", 293 - 0.13 * flow),
        ("wall", 0.26 * flow - 586),
    ):
        assert holds(results, name, value).half_width < 1e-9


def test_points_on_an_interface_a_corner_of_materials_and_under_a_tensor():
    keys = {"permeability": {"1": 1, "2": 5, "3": 5, "4": 1}, "boundary": drop()}
    points = {
        "centre": [0, 0],
        "a": [0, 0.3],
        "b": [0, -0.3],
        "inlet": [-1, 0.2],
        "wall": [0.25, 1],
        "other": [-0.25, -1],
    }
    outputs = {name: {"point": point} for name, point in points.items()}
    results = lm.certify(lm.make_problem("checkerboard", outputs=outputs, **keys), 1e-4)
    # A half turn swaps p and 1 - p.
    assert holds(results, "centre", 0.5).half_width < 5e-5
    assert holds(results, "inlet", 1).half_width < 1e-12
    for pair in (("a", "b"), ("wall", "other")):
        first, second = (results.best.outputs[name] for name in pair)
        assert first.lower + second.lower < 1 < first.upper + second.upper
    keys = {
        "permeability": [[3, 1], [1, 1]],
        "exact_pressure": "exp(x) * cos(2*y)",
        "body_force": [1, "x"],
    }
    problem = lm.make_problem(
        "rectangle", boundary={"top": {"flux": "exact"}}, outputs={"p": {"point": [0.4, 1]}}, **keys
    )
    assert holds(lm.certify(problem, 1e-6), "p", math.exp(0.4) * math.cos(2)).half_width < 1e-6


def test_a_point_in_3d_on_an_edge_between_materials():
    k = {"file": "k.npy", "cells": [2, 1, 1]}
    np.save("k.npy", [1.0, 4.0])
    outputs = {"edge": {"point": [0.5, 0, 0]}, "inside": {"point": [0.25, 0.5, 0.5]}}
    results = lm.sweep(
        lm.make_problem("box", cells="tet", permeability=k, boundary=drop(), outputs=outputs), 1, 2
    )
    assert holds(results, "edge", 0.2).half_width < 1e-2
    assert holds(results, "inside", 0.6).half_width < 0.1


def test_an_output_that_is_zero_does_not_refine_for_ever():
    outputs = {"odd": {"mean": "all"}, "sealed": {"flow": "top"}}
    results = lm.certify(
        lm.make_problem(
            "rectangle:1x1:3x3",
            source="x - 0.5",
            boundary=drop(0, 0) | {"bottom": {"pressure": 0}},
            outputs=outputs,
        ),
        1e-4,
    )
    assert results.ok
    assert holds(results, "odd", 0).half_width < 1e-8
    assert holds(results, "sealed", 0).half_width == 0


@pytest.mark.parametrize(
    ("keys", "output", "reason"),
    [
        ({"source": 1}, {"flow": "left"}, "touches another"),
        (
            {"boundary": {"left": {"pressure": 1}, "default": {"pressure": 0}}},
            {"mean": "all"},
            "jumps",
        ),
    ],
)
def test_where_the_theory_gives_no_interval_both_values_are_given(keys, output, reason):
    results = lm.certify(lm.make_problem("rectangle", outputs={"q": output}, **keys), 1e-2)
    found = results.best.outputs["q"]
    assert (results.outcome, found.guaranteed, found.upper) == ("unguaranteed", False, None)
    assert reason in found.note
    # This is a quarter of the source, and a quarter of the sides' pressure.
    assert (found.lagrange, found.mixed) == pytest.approx((0.25, 0.25), abs=0.01)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"point": [2, 0.5]}, r"outputs.q: point: \(2, 0.5\) lies outside"),
        ({"flow": "lefft"}, "did you mean 'left'"),
        ({"flow": "left", "mean": "left"}, "give one of"),
        ({"mean": ["left", "all"]}, "mixes boundaries and regions"),
        ({"flow": "left", "tolerance": 0}, "above zero"),
    ],
)
def test_bad_outputs_are_refused_before_any_work(output, message):
    with pytest.raises(lm.InputError, match=message):
        lm.make_problem("rectangle", outputs={"q": output})


def test_a_list_of_values_gives_one_table_and_one_plot():
    Path("m.geo").write_text(
        'DefineConstant[ L = 1 ]; SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, L, 1}; '
        "Mesh.MeshSizeMin = 1;\n"
    )
    Path("c.toml").write_text(
        'mesh = "m.geo"\nconductivity = "2 * k"\n[parameters]\nL = 1\nk = "L + 2"\n'
        '[boundary.a]\nwhere = "near(x, 0)"\nhead = 1\n[boundary.b]\nwhere = "near(x, L)"\n'
        "head = 0\n"
        '[outputs]\nq = { flow = "b", unit = "m/s" }\n'
    )
    run = lagmix(
        "certify", "c.toml", "--set", "L=1,2,4", "--out", "out", "--fields", "none", ranks=2
    )
    rows = [row for row in table("out/outputs.csv") if row["name"] == "q"]
    assert list(rows[0]) == [
        "order",
        "refinements",
        "name",
        "value",
        "lower",
        "upper",
        "guaranteed",
        "unit",
        "note",
        "L",
        "k",
    ]
    for row, value in zip(rows, (6, 4, 3), strict=True):
        assert float(row["lower"]) <= value <= float(row["upper"])
    assert run.stdout.count("±") == 3 + 2 + 1  # the variants, their extremes, and the note
    assert Path("out/figures/study.png").exists()
    one_line(lagmix("certify", "c.toml", "--set", "l0=1", status=2), "unknown parameter 'l0'")
    Path("m.geo").write_text(Path("m.geo").read_text().replace("DefineConstant[ L = 1 ]", "L = 1"))
    with pytest.raises(lm.InputError, match="sets L itself"):
        lm.load_problem("c.toml", parameters={"L": 3})
