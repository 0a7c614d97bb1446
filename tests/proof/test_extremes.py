"""A minimum or maximum that is called reached is the true one, to the tolerance."""

from collections import Counter

import numpy as np
import pytest
import random_peaks
import ufl
from dolfinx import mesh as meshes
from mpi4py import MPI

import lagmix_fenicsx as lm
from lagmix_fenicsx._study import adaptive

SQUARE = {"size": [1, 1], "cells": [4, 4]}
CUBE = {"size": [1, 1, 1], "cells": [2, 2, 2]}


def highest(mesh, tolerance, line=None, **keys):
    problem = lm.make_problem(mesh, outputs={"top": line or {"max": "all"}}, **keys)
    results = lm.certify(problem, tolerance)
    assert results.ok
    return results.best.outputs["top"].value


@pytest.mark.parametrize(
    "seeds", [range(3), pytest.param(range(3, 15), marks=pytest.mark.slow)], ids=str
)
def test_the_highest_of_several_peaks_is_found(seeds):
    assert sum(map(random_peaks.check, seeds), Counter())["reached"] == len(seeds)


def test_a_maximum_hidden_in_a_poor_conductor_that_is_one_cell_thick():
    # At order 1 all nodes of the middle layer lie on the good conductors, whose highest value is 1.
    permeability = np.array([[1e3, 1e-2, 1e3]] * 2)
    source = np.array([[0, 0.8, 0]] * 2)
    held = {"left": {"pressure": 1}, "right": {"pressure": 1}, "default": {"flux": 0}}
    problem = lm.make_problem(
        "rectangle:3x1:3x2",
        permeability=permeability,
        source=source,
        boundary=held,
        outputs={"top": {"max": "all", "tolerance": 0.5}},
    )
    results = lm.certify(problem, order=1)
    assert results.ok
    assert results.best.outputs["top"].value == pytest.approx(1 + 0.8 / (8 * 1e-2), abs=1)


@pytest.mark.parametrize(
    ("shape", "fall", "order"),
    [(lambda s, m: m.sin(2 * np.pi * s) ** 2, 0, 2), (lambda s, m: s * (1 - s) ** 8, 100, 3)],
    ids=["in the middle", "close to a conductor"],
)
def test_a_maximum_on_the_face_of_an_insulating_joint_with_steep_slopes(shape, fall, order):
    # The pressure is -100 y. The left conductor adds (1 - x)^2, and the joint a fall and a bump.
    s = np.linspace(1e-6, 0.49, 100_001)
    height = float(np.min((1.2 + fall * s) / shape(s, np)))
    strip = meshes.create_rectangle(MPI.COMM_WORLD, [[0, 0], [3, 1]], [3, 1])
    cells = np.arange(6, dtype=np.int32)
    layers = meshes.compute_midpoints(strip, 2, cells)[:, 0].astype(np.int32)
    x, y = ufl.SpatialCoordinate(strip)
    in_joint = -100 * y - fall * (x - 1) + height * shape(x - 1, ufl) * (1 - y) ** 2
    face = {"where": "near(y, 0) and abs(x - 1.5) < 0.50001", "flux": 1e-6 * in_joint.dx(1)}
    rest = {"pressure": f"-100 * y + where(x < 1, (1 - x)^2, -{fall} * min(x - 1, 1))"}
    problem = lm.make_problem(
        strip,
        cell_tags=meshes.meshtags(strip, 2, cells, 1 + layers),
        permeability={1: 1, 2: 1e-6, 3: 1},
        source={1: -2, 2: -1e-6 * ufl.div(ufl.grad(in_joint))},
        boundary={"face": face, "default": rest},
        outputs={"top": {"max": "all", "tolerance": 0.01}},
    )
    results = lm.certify(problem, order=order)
    assert results.ok
    assert results.best.outputs["top"].value == pytest.approx(1.2, abs=0.02)


@pytest.mark.parametrize("is_revolved", [False, True])
def test_a_peak_that_a_narrow_body_force_raises(is_revolved):
    # The force is the gradient of a bump, which it adds to the pressure 1 - y.
    x = 0 if is_revolved else 0.43
    bump = f"0.5 * exp(-((x - {x})^2 + (y - 0.31)^2) / 0.003^2)"
    force = [f"-2 * ({offset}) / 0.003^2 * {bump}" for offset in (f"x - {x}", "y - 0.31")]
    boundary = {"bottom": {"pressure": 1}, "top": {"pressure": 0}}
    found = highest(SQUARE, 1e-2, body_force=force, boundary=boundary, axisymmetric=is_revolved)
    assert found == pytest.approx(1.19, rel=1e-2)


@pytest.mark.slow
def test_a_flat_peak_in_an_anisotropic_material():
    pressure = "1 - x + 0.32 * exp(-((x - 0.31)/0.1)^2 - ((y - 0.43)/0.003)^2)"
    x = np.linspace(0, 1, 10_001)
    truth = np.max(1 - x + 0.32 * np.exp(-(((x - 0.31) / 0.1) ** 2)))
    found = highest(SQUARE, 1e-3, permeability=[1, 0.01], exact_pressure=pressure)
    assert found == pytest.approx(truth, rel=1e-3)


@pytest.mark.slow
def test_a_run_goes_on_until_it_has_resolved_a_narrow_peak_in_3d():
    broad = "2 * exp(-((x - 0.7)^2 + (y - 0.7)^2 + z^2) / 0.2^2)"
    narrow = "2.02 * exp(-((x - 0.21)^2 + (y - 0.33)^2 + (z - 1)^2) / 0.003^2)"
    found = highest(CUBE, 1e-3, boundary={"default": {"pressure": f"{broad} + {narrow}"}})
    assert found == pytest.approx(2.02, rel=1e-3)


def test_a_run_that_gives_up_only_the_search_says_so(monkeypatch):
    def stall_reason(mesh, order, unmet, *_):
        return "slow" if all(target.is_search for target in unmet) else ""

    monkeypatch.setattr(adaptive, "stall_reason", stall_reason)
    pressure = "2 - x + 1.02 * exp(-((x - 0.93)^2 + y^2) / 0.002^2)"
    boundary, outputs = {"default": {"pressure": pressure}}, {"top": {"max": "all"}}
    problem = lm.make_problem({"cells": [3, 3]}, source=0, boundary=boundary, outputs=outputs)
    assert "another place may still pass an extreme" in str(lm.certify(problem, tol=0.01))


@pytest.mark.parametrize(("where", "z"), [("all", 0.44), ("all", 1.2), ("top", 1)])
def test_the_search_follows_a_narrow_ridge(where, z):
    ridge = "300 * (x - 0.47 - 0.6 * (y - 0.28) - 0.5 * (z - 0.44))^2"
    pressure = f"1 - {ridge} - (y - 0.28)^2 - (z - {z})^2"
    found = highest(CUBE, 1e-6, line={"max": where}, exact_pressure=pressure)
    assert found == pytest.approx(1 - max(z - 1, 0) ** 2, rel=1e-6)


def test_the_search_reaches_the_edge_of_a_weight():
    boundary = {"left": {"pressure": 1}, "right": {"pressure": 0}}
    line = {"max": "all", "of": "pressure * (x > 0.5)"}
    assert highest(SQUARE, 1e-3, line=line, boundary=boundary) == pytest.approx(0.5, rel=1e-3)
