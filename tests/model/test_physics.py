"""Problems whose answer physics gives, in the units that people use."""

import numpy as np
import pytest
from support import CELLS, dimension, distorted, drop, lattice, write_msh

import lagmix_fenicsx as lm

LAYERS = np.array([1e-18, 1e-12, 3e-15, 2e-13])


@pytest.mark.parametrize("solver", ["auto", "direct", "iterative"])
@pytest.mark.parametrize("cells", CELLS)
def test_layers_give_the_harmonic_and_arithmetic_means(tmp_path, cells, solver):
    dim = dimension(cells)
    mesh = {"size": [400, 4, 4][:dim], "cells": [4, 4, 2][:dim]}
    for shape, mean in (([4, 1, 1], 1 / np.mean(1 / LAYERS)), ([1, 4, 1], np.mean(LAYERS))):
        np.save(tmp_path / "k.npy", LAYERS)
        grid = {"file": "k.npy", "cells": shape[:dim]}
        problem = lm.make_problem(mesh, cells=cells, permeability=grid, boundary=drop(1.1e7, 1e7))
        results = lm.sweep(problem, 2, 0, solver=solver)
        (row,), factor = results.rows, results.inputs["meanings"]["effective permeability"]
        assert row.bound_guaranteed
        for energy in (row.energy_lagrange, row.energy_mixed, row.energy_lower, row.energy_upper):
            assert factor * energy == pytest.approx(mean, rel=1e-9, abs=0)
        assert factor * row.energy_lower <= mean <= factor * row.energy_upper
        assert row.mass_defect_mixed < 1e-11 * row.boundary_flows["right"]["mixed"]


@pytest.mark.parametrize("solver", ["auto", "direct", "iterative"])
@pytest.mark.parametrize("cells", CELLS)
def test_a_hydrostatic_column_is_at_rest(cells, solver):
    dim = dimension(cells)
    problem = lm.make_problem(
        {"size": [1, 1, 100][-dim:], "cells": [2, 2, 5][-dim:]},
        cells=cells,
        permeability=1e-12,
        body_force=[0, 0, -9810][-dim:],
        boundary={"top": {"pressure": 1e5}},
    )
    row = lm.compare(problem, 2, solver=solver)
    free_fall = (1e-12 * 100) ** 0.5 * 9810
    assert max(row.energy_lagrange, row.energy_mixed) ** 0.5 < 1e-10 * free_fall
    assert row.error_bound < 1e-10 * free_fall
    low, high = 1e5, 1e5 + 981000
    assert row.pressure_norm**2 == pytest.approx(100 * (low**2 + low * high + high**2) / 3, 1e-10)
    assert any("no flow" in notice for notice in problem.notices)


@pytest.mark.parametrize("solver", ["auto", "direct", "iterative"])
@pytest.mark.parametrize("cells", CELLS[:2])
def test_si_units_and_map_coordinates_match_the_scaled_twin(tmp_path, cells, solver):
    points, quads, kind = lattice(2, 4)
    points = points @ [[1, 0], [0.125, 2.0**-7]]  # sheared, and 128 times longer than high
    region = 1 + np.array([0, 1, 1, 0, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 1, 0])
    ends = [("line", quads[:4, [0, 3]], 1), ("line", quads[-4:, [1, 2]], 2)]

    def solve(length, origin, k, p, datum):
        mesh = write_msh(tmp_path / "m.msh", points * length + origin, (kind, quads, region), *ends)
        problem = lm.make_problem(
            mesh,
            cells=cells,
            permeability={"1": k, "2": 1e-6 * k},
            source=f"{k * p / length**2!r} * sin((x - {origin[0]!r}) / {length!r})",
            boundary={"1": {"pressure": datum + p}, "2": {"pressure": datum}},
        )
        row = lm.compare(problem, 2, 2, solver=solver)
        flow = row.boundary_flows["2"]["mixed"]
        squares = row.energy_lagrange / p, row.energy_mixed / p, flow, row.error_bound**2 / p
        return [row.pressure_difference / (p * length), *np.divide(squares, k * p)]

    *far, far_bound = solve(1000.0, (5e5, 4e6), 1e-12, 1e5, 1e7)
    *near, near_bound = solve(1.0, (0.0, 0.0), 1.0, 1.0, 0.0)
    np.testing.assert_allclose(far, near, 1e-7)
    # Far out, the bound pays for the rounding of the source's formula, and more for its quadrature.
    assert near_bound < far_bound < (1 + 1e-4) * near_bound


@pytest.mark.parametrize("solver", ["auto", "direct", "iterative"])
def test_each_piece_gets_its_own_mean(tmp_path, solver):
    points, cells, kind = lattice(2, 2)
    # The second square touches the first at its corner, and shares that node.
    second = np.where(cells == 0, 8, cells + 9)
    mesh = write_msh(
        tmp_path / "two.msh", np.vstack([points, points + 1]), (kind, cells, 1), (kind, second, 2)
    )
    keys = {"boundary": {"default": {"flux": {"1": 0.25, "2": 0.5}}}}
    row = lm.compare(lm.make_problem(mesh, source={"1": 1, "2": 2}, **keys), 2, solver=solver)
    # In each, p = f (1/24 - r^2 / 4) about its centre.
    assert row.energy_mixed == pytest.approx(5 / 24, rel=1e-11)
    assert row.pressure_norm**2 == pytest.approx(5 / 1440, rel=1e-11)
    with pytest.raises(lm.InputError, match=r"piece at .* must balance, but they total 1 and 2"):
        lm.make_problem(mesh, source={"1": 1, "2": 1}, **keys)


def test_consistent_flows_balance_the_source(tmp_path):
    mesh = distorted(tmp_path / "m.msh", 2, 3, 0.2, seed=5)
    row = lm.compare(lm.make_problem(mesh, source="6*x"), 2)
    for method in ("mixed", "lagrange_consistent"):
        assert sum(flow[method] for flow in row.boundary_flows.values()) == pytest.approx(3, 1e-12)
