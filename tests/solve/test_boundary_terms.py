"""The fast solvers write their boundary terms by hand. These must be those of the UFL forms."""

import numpy as np
import pytest

import lagmix_fenicsx as lm

# Both solvers integrate these data exactly, but for the smooth 1 / h of the mixed form.
BOUNDARIES = {
    "constant": {
        "left": {"pressure": 2},
        "top": {"flux": 0.4},
        "bottom": {"transfer": 3, "ambient": 0.5},
        "right": {"pressure": "floating", "flow": 0.7},
        "default": {"flux": 0},
    },
    "varying": {
        "left": {"pressure": "2 + y^3"},
        "top": {"flux": "0.4 - x^2"},
        "bottom": {"transfer": "3 + x", "ambient": "0.5 + x^2"},
        "right": {"pressure": "floating", "flow": 0.7},
        "default": {"flux": 0},
    },
}


def numbers(row):
    """What changes with either solution: norms, and each method's flow through each boundary."""
    flows = [flow for by_method in row.boundary_flows.values() for flow in by_method.values()]
    differences = [row.velocity_difference, row.pressure_difference]
    return [row.energy_lagrange, row.energy_mixed, row.pressure_norm, *differences, *flows]


@pytest.mark.parametrize("data", BOUNDARIES)
@pytest.mark.parametrize(
    ("mesh", "cells", "order"),
    [("rectangle:2x1:3x2", "triangle", 2), ("box:2x1x1:2x1x1", "tetrahedron", 1)],
)
def test_the_fast_solvers_agree_with_the_forms(mesh, cells, order, data):
    problem = lm.make_problem(mesh, cells=cells, source=1, boundary=BOUNDARIES[data])
    fast, direct = (lm.compare(problem, order, solver=solver) for solver in ("auto", "direct"))
    np.testing.assert_allclose(numbers(fast), numbers(direct), rtol=1e-9, atol=1e-11)
