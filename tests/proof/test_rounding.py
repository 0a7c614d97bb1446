"""Lost digits are paid for: in each entry of a tensor, in a cell's Jacobian, and at a point."""

import math
from fractions import Fraction

import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI
from support import checked, drop, holds

import lagmix_fenicsx as lm


@pytest.mark.parametrize("shift", [10, 14])
def test_the_small_entry_of_a_tensor_may_cancel(shift):
    problem = lm.make_problem(
        {"cells": [2, 1]},
        permeability=[f"1 - tanh({shift} + x)", 1],
        boundary=drop(),
        outputs={"q": {"flow": "right"}},
    )
    flow = 2 / (1 + math.exp(2 * shift) * math.expm1(2) / 2)
    found = holds(lm.sweep(problem, 6, 0), "q", flow)
    assert found.upper - found.lower < 1e-13 * math.exp(2 * shift) * flow


@pytest.mark.parametrize("angle", [0.3, 0.7, 1.1, 2.0, 2.6])
def test_the_inverse_of_an_oblique_tensor_loses_digits(angle):
    cos, sin, weak = math.cos(angle), math.sin(angle), 1e-7
    xx, xy, yy = cos**2 + weak * sin**2, cos * sin * (1 - weak), sin**2 + weak * cos**2
    # The pressure is linear, and falls along the strong direction.
    along_x = float(Fraction(xx) * Fraction(cos) + Fraction(xy) * Fraction(sin))
    along_y = float(Fraction(xy) * Fraction(cos) + Fraction(yy) * Fraction(sin))
    held = {"pressure": f"-({cos!r}) * x - ({sin!r}) * y"}
    problem = lm.make_problem(
        {"cells": [2, 2]},
        permeability=[[xx, xy], [xy, yy]],
        boundary={
            "left": held,
            "right": held,
            "top": {"flux": along_y},
            "bottom": {"flux": -along_y},
        },
        outputs={"q": {"flow": "right"}},
    )
    found = holds(lm.sweep(problem, [1, 2], 0), "q", along_x)
    assert found.upper - found.lower < 1e-5


@pytest.mark.parametrize(("anisotropy", "status"), [(1e4, "proved"), (1e7, "agrees")])
def test_oblique_fibres_in_3d(anisotropy, status):
    fibre = np.array([0.36, 0.48, 0.8])
    tensor = np.eye(3) + (anisotropy - 1) * np.outer(fibre, fibre)
    problem = lm.make_problem(
        "box:1x1x1:2x2x2", permeability=tensor.tolist(), boundary={"default": {"pressure": "x"}}
    )
    results = checked(lm.sweep, problem, 1, 0)
    assert results.best.energy_lower <= tensor[0, 0] <= results.best.energy_upper
    assert results.best.energy_upper - results.best.energy_lower < 1e-6 * tensor[0, 0]
    assert results.check.others["energy"].status == status


@pytest.mark.parametrize("tensor", [[[49, 21], [21, 9]], [[10, 3, 7], [3, 1, 2], [7, 2, 5]]])
def test_a_singular_tensor_is_refused_whatever_its_rounding(tensor):
    ones = [1] * len(tensor)
    with pytest.raises(lm.InputError, match="positive definite"):
        lm.make_problem({"size": ones, "cells": ones}, permeability=tensor, source=1)


def test_the_checker_agrees_with_the_flow_across_a_thin_oblique_plate():
    plate, thickness = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 1, 1), 2.0**-16
    axes = np.array([[2, -2, 1], [2, 1, -2], [thickness, 2 * thickness, 2 * thickness]])
    plate.geometry.x[:] = plate.geometry.x @ axes
    height = f"(x + 2*y + 2*z) / {9 * thickness}"
    problem = lm.make_problem(
        plate,
        boundary={
            "below": {"where": f"{height} < 1e-3", "pressure": 1},
            "above": {"where": f"{height} > 1 - 1e-3", "pressure": 0},
            "default": {"flux": 0},
        },
        outputs={"q": {"flow": "above"}, "m": {"mean": "all"}},
    )
    results = checked(lm.sweep, problem, 1, 0)
    holds(results, "q", 3 / thickness)
    holds(results, "m", 0.5)


@pytest.mark.parametrize("axis", [(3, 7), (5, 6), (7, 2), (1, 5)])
def test_the_jacobian_of_a_thin_oblique_cell_loses_digits(axis):
    (cos, sin), thickness = axis, 2.0**-14
    strip = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    along, across = (strip.geometry.x[:, :2] * [1, thickness]).T
    # These coordinates are exact in binary, so the strip is exactly a rectangle.
    strip.geometry.x[:, 0] = cos * along - sin * across
    strip.geometry.x[:, 1] = sin * along + cos * across
    position = f"({cos} * x + {sin} * y) / {cos**2 + sin**2}"
    problem = lm.make_problem(
        strip,
        boundary={
            "start": {"where": f"{position} < 1e-6", "pressure": 1},
            "end": {"where": f"{position} > 1 - 1e-6", "pressure": 0},
            "default": {"flux": 0},
        },
        outputs={"q": {"flow": "end"}},
    )
    found = holds(lm.sweep(problem, 1, 0), "q", thickness)
    assert found.upper - found.lower < 1e-9 * thickness


@pytest.mark.parametrize(
    ("of", "value"),
    [
        ("pressure * (y*y - 1e7*y + 25e12)", 0.5 * 0.3**2),
        ("pressure + (y*y - 1e7*y + 25e12)", 0.5 + 0.3**2),
    ],
)
def test_the_weight_and_the_offset_at_a_point_may_cancel(of, value):
    problem = lm.make_problem(
        {"cells": [2, 2], "origin": [0, 5e6]},
        boundary=drop(),
        outputs={"p": {"point": [0.5, 5e6 + 0.3], "of": of}},
    )
    holds(lm.sweep(problem, 2, 0), "p", value, slack=1e-9)
