"""Rates and ceilings on problems with known solutions."""

import math

import numpy as np
import pytest
from support import CELLS, dimension, distorted

import lagmix_fenicsx as lm
from lagmix_fenicsx._results import rates
from lagmix_fenicsx._study import true_errors

GAIN = {
    "pressure_error_lagrange": 1,
    "pressure_error_postprocessed": 1,
    "pressure_error_mixed": 0,
    "velocity_error_lagrange": 0,
    "velocity_error_mixed": 0,
}


@pytest.mark.parametrize("cells", CELLS[:2])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_smooth(cells, order):
    results = lm.sweep(lm.load_problem("smooth", cells=cells), order, "0-3")
    last = results.rows[-1]
    for name, gain in GAIN.items():
        assert rates.observed(results)[-1][name] == pytest.approx(order + gain, abs=0.1)
        # Taylor's remainder about a cell's centre: a derivative costs sqrt(2) pi, over h / 2.
        power = order + gain
        size = math.pi if name.startswith("velocity") else 1
        assert getattr(last, name) < size * (math.pi * last.h / 2**0.5) ** power / math.factorial(
            power
        )
    for row in results.rows:
        both = math.hypot(row.velocity_error_lagrange, row.velocity_error_mixed)
        assert row.bound_guaranteed
        assert max(row.velocity_error_lagrange, row.velocity_error_mixed) <= row.error_bound
        assert row.refinements < 2 or row.error_bound < 1.5 * both
        assert row.mass_defect_mixed < 1e-12


@pytest.mark.parametrize("cells", CELLS)
def test_full_matrix_and_mixed_conditions(cells):
    dim = dimension(cells)
    matrix = [["2 + x", "y / 2", 0.3], ["y / 2", 3, "x / 4"], [0.3, "x / 4", "1 + z"]]
    problem = lm.make_problem(
        {"size": [1] * dim, "cells": [2] * dim},
        cells=cells,
        permeability=[row[:dim] for row in matrix[:dim]],
        body_force=["y", 1, "x"][:dim],
        exact_pressure="sin(x + 2*y) * exp(x)" + " * cos(z)" * (dim == 3),
        boundary={
            "left": {"pressure": "exact"},
            "top": {"pressure": "exact"},
            "default": {"flux": "exact"},
        },
    )
    results = lm.sweep(problem, 2, [1, 2] if dim == 3 else [2, 3])
    for name, gain in GAIN.items():
        assert rates.observed(results)[-1][name] == pytest.approx(2 + gain, abs=0.15)
        assert getattr(results.rows[-1], name) < 0.05


@pytest.mark.parametrize("cells", CELLS[:2])
def test_harmonic_is_not_capped_by_the_corners(cells):
    results = lm.sweep(lm.load_problem("harmonic", cells=cells), 2, "1-2")
    for name, gain in GAIN.items():
        assert rates.observed(results)[-1][name] == pytest.approx(2 + gain, abs=0.1)
    assert all(row.bound_guaranteed and row.bound_terms["pressure"] > 0 for row in results.rows)


@pytest.mark.parametrize("cells", CELLS[:2])
def test_l_shape(cells):
    results = lm.sweep(lm.load_problem("l-shape", cells=cells), 3, "1-2")
    seen, row = rates.observed(results)[-1], results.rows[-1]
    assert seen["velocity_error_mixed"] == pytest.approx(2 / 3, abs=0.01)
    assert rates.predicted(results, 3)["velocity"] == pytest.approx(2 / 3)
    # The errors come from graded quadrature, and the difference from an exact rule.
    both = math.hypot(row.velocity_error_lagrange, row.velocity_error_mixed)
    assert both == pytest.approx(row.velocity_difference, rel=1e-5)


@pytest.mark.parametrize("cells", CELLS[:2])
def test_checkerboard_brackets_its_flow(cells):
    for row in lm.sweep(lm.load_problem("checkerboard", cells=cells), "1-2", "0-1").rows:
        assert row.energy_mixed < 10 < row.energy_lagrange
        assert row.energy_lower == pytest.approx(row.energy_mixed, rel=1e-9)
        flows = row.boundary_flows["right"]
        assert flows["mixed"] == pytest.approx(row.energy_mixed, rel=1e-10)
        assert flows["lagrange_consistent"] == pytest.approx(row.energy_lagrange, rel=1e-10)
        assert row.boundary_flows["top"]["mixed"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("solver", ["auto", "direct"])
@pytest.mark.parametrize(
    ("cells", "order"), [("quadrilateral", 4), ("triangle", 4), ("tetrahedron", 3)]
)
def test_fluxes_on_slanted_facets_reproduce_a_polynomial(tmp_path, cells, order, solver):
    mesh = "star"
    if cells == "tetrahedron":
        mesh = tmp_path / "tilted.geo"
        mesh.write_text(
            'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Mesh.MeshSizeMin = 1;\n'
            "Rotate {{1, 2, 3}, {0, 0, 0}, 0.7} {Volume{1};}\n"
        )
    exact = f"(x + 2*y - 0.3)^{order} + x*y" + " - y * z^2" * (cells == "tetrahedron")
    problem = lm.make_problem(
        mesh, cells=cells, exact_pressure=exact, boundary={"default": {"flux": "exact"}}
    )
    row = lm.compare(problem, order, solver=solver)
    assert row.velocity_error_lagrange + row.velocity_error_mixed < 1e-10 * row.velocity_norm
    assert (
        row.pressure_error_lagrange + row.pressure_error_postprocessed < 1e-10 * row.pressure_norm
    )
    assert row.bound_guaranteed


def test_rates_at_the_rounding_floor_are_marked():
    results = lm.sweep(lm.make_problem("rectangle", exact_pressure="x^2 - y", source=-2), 2, "0-1")
    seen = rates.observed(results)[-1]
    assert seen["velocity_error_mixed"] == seen["pressure_error_lagrange"] == rates.FLOOR
    assert seen["pressure_error_mixed"] == pytest.approx(2, abs=0.01)
    assert "falls like" not in results.summary


def test_star_pressure_errors_are_not_limited_by_quadrature(monkeypatch):
    from lagmix_fenicsx._mesh.cells import Cell, quadrature
    from lagmix_fenicsx._model.quadrature.rules import Rule

    def brute_force(solved, extra):
        cell = Cell("quadrilateral")
        points, weights = quadrature(cell.name, 15)
        many = cell.inside(cell.children(4), points).reshape(-1, 2)
        rule = Rule(many, np.tile(weights, 256) / 256)
        yield rule, np.arange(len(solved.mesh.parent))

    problem = lm.load_problem()
    graded = lm.compare(problem, 3, 1)
    monkeypatch.setattr(true_errors, "graded_rules", brute_force)
    brute = lm.compare(problem, 3, 1)
    for name in list(GAIN)[:3]:
        assert getattr(graded, name) == pytest.approx(getattr(brute, name), rel=1e-5)


def test_measures_match_ufl_functionals(tmp_path):
    """The same case by DOLFINx alone: its spaces, boundary conditions and functionals."""
    import basix.ufl
    import dolfinx
    import ufl
    from dolfinx.fem.petsc import LinearProblem
    from mpi4py import MPI

    from lagmix_fenicsx._input.formats.read import read_mesh

    path = distorted(tmp_path / "mesh.msh", 2, 3, 0.15, seed=1)
    row = lm.compare(
        lm.make_problem(path, source="1 + x", permeability="1 + y", body_force=["y", 0]), 2
    )
    base = read_mesh(tmp_path / "mesh.msh")
    domain = ufl.Mesh(basix.ufl.element("P", "quadrilateral", 1, shape=(2,)))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, base.cells, domain, base.points)
    x, dx = ufl.SpatialCoordinate(mesh), ufl.dx(degree=12)
    k, f, b = 1 + x[1], 1 + x[0], ufl.as_vector([x[1], 0])
    jit = {"cache_dir": tmp_path}
    options = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "ksp_type": "preonly"}
    settings = {"petsc_options": options, "petsc_options_prefix": "plain", "jit_options": jit}

    space = dolfinx.fem.functionspace(mesh, ("P", 2))
    mesh.topology.create_connectivity(1, 2)
    outer = dolfinx.fem.locate_dofs_topological(
        space, 1, dolfinx.mesh.exterior_facet_indices(mesh.topology)
    )
    p, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    forms = k * ufl.dot(ufl.grad(p), ufl.grad(w)) * dx, (f * w + k * ufl.dot(b, ufl.grad(w))) * dx
    p_l = LinearProblem(
        *forms, bcs=[dolfinx.fem.dirichletbc(0.0, outer, space)], **settings
    ).solve()
    pair = [
        basix.ufl.element(family, "quadrilateral", degree)
        for family, degree in (("RT", 2), ("DG", 1))
    ]
    space = dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element(pair))
    (u, p), (v, w) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    forms = (ufl.dot(u, v) / k - p * ufl.div(v) + ufl.div(u) * w) * dx, (ufl.dot(b, v) + f * w) * dx
    u_m, p_m = ufl.split(LinearProblem(*forms, **settings).solve())

    def integral(integrand):
        return dolfinx.fem.assemble_scalar(dolfinx.fem.form(integrand * dx, jit_options=jit))

    gap = u_m + k * (ufl.grad(p_l) - b)
    assert row.velocity_difference**2 == pytest.approx(integral(gap**2 / k), rel=1e-5)
    assert row.pressure_difference**2 == pytest.approx(integral((p_l - p_m) ** 2), rel=1e-5)
    assert row.energy_mixed == pytest.approx(integral(u_m**2 / k), rel=1e-7)
