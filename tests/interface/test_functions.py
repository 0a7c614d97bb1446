"""DOLFINx's Functions and DirichletBCs as data, against solutions in closed form."""

import re

import numpy as np
import pytest
import ufl
from basix.ufl import mixed_element
from dolfinx import fem
from dolfinx import mesh as meshes
from mpi4py import MPI
from support import CELLS, ROOT, on_ranks
from threadpoolctl import threadpool_info, threadpool_limits

import lagmix_fenicsx as lm
from lagmix_fenicsx._mesh.cells import Cell, equispaced
from lagmix_fenicsx._model.fields.enclosure import Extent
from lagmix_fenicsx._model.fields.polynomials import MAX_DEGREE, Polynomials, sample_points
from lagmix_fenicsx._study import requests

ENDS = {"left": {"where": "near(x, 0)", "pressure": 1}, "right": {"where": "near(x, 1)"}}
DROP = ENDS | {"right": ENDS["right"] | {"pressure": 0}, "default": {"flux": 0}}


def square(nx=2, ny=2, cell="triangle"):
    return meshes.create_unit_square(MPI.COMM_WORLD, nx, ny, meshes.CellType[cell])


def function(mesh, values, *element):
    found = fem.Function(fem.functionspace(mesh, element or ("P", 1)))
    found.interpolate(values)
    return found


def fixing(value, where, space=None):
    """The DirichletBC of a Function or a number, on the outer facets that pass a test."""
    mesh = (space or value.function_space).mesh
    dim = mesh.topology.dim - 1
    facets = meshes.locate_entities_boundary(mesh, dim, where)
    mesh.topology.create_connectivity(dim, dim + 1)
    dofs = fem.locate_dofs_topological(space or value.function_space, dim, facets)
    return fem.dirichletbc(value, dofs, space) if space else fem.dirichletbc(value, dofs)


def everywhere(x):
    return np.full(x.shape[1], True)


def check(row, exact, width):
    assert row.bound_guaranteed, row.bound_note
    for name, value in exact.items():
        output = row.outputs[name]
        assert output.guaranteed, (name, output.note)
        assert output.lower <= value <= output.upper, (name, output, value)
        assert output.upper - output.lower < width, (name, output)


@pytest.mark.parametrize("degree", [1, 3, MAX_DEGREE])
@pytest.mark.parametrize("name", CELLS)
def test_random_polynomials_stay_within_their_enclosures(name, degree):
    random, cell = np.random.default_rng(degree), Cell(name)
    matrix = random.normal(size=(cell.dim, cell.dim)) / 4 + np.eye(cell.dim)
    values = random.uniform(-1, 1, (1, len(sample_points(cell, degree)), 1))
    polynomials = Polynomials(cell, degree, (cell.vertices @ matrix + 1)[None], values)
    for size in (1, 0.3, 0.01):
        corners = size * cell.vertices + (1 - size) * cell.vertices[1]
        inside = random.dirichlet(np.full(len(corners), 0.3), 200) @ corners
        hull, x = ((points @ matrix + 1).T[..., None] for points in (corners, inside))
        exact = equispaced(name, degree).tabulate(0, inside)[0, :, :, 0] @ values[0]
        rounding = 1e-12 * np.abs(polynomials._range).max()
        np.testing.assert_allclose(polynomials.at([0], x)[0], exact, rtol=0, atol=rounding)
        centre = hull.mean(axis=1)
        radius = 3 * np.abs(hull - centre[:, None]).max(axis=1, keepdims=True)
        for reaches in (None, np.array([3.0])):
            (found,) = polynomials.enclose([0], Extent(hull, centre, radius, reaches))
            assert found.low - rounding <= exact.min() <= exact.max() <= found.high + rounding
            stretched = polynomials.at([0], centre[:, None] + 3 * (x - centre[:, None]))
            assert np.abs(stretched - found.centre).max() <= found.radius * (1 + 1e-9)


def varying_permeability(cell):
    """With K = 1 + x and a unit drop, p = 1 - ln(1 + x) / ln 2. One of three ranks has no cell."""
    mesh, ln2 = square(2 if cell == "quadrilateral" else 1, 1, cell), np.log(2)
    outputs = {
        "flow": {"flow": "right"},
        "L": {"conductance": ["left", "right"]},
        "mean": {"mean": "all"},
        "moment": {"integral": "all", "of": "(1 + x) * pressure"},
        "point": {"point": [0.3, 0.6]},
        "lowest": {"min": "all"},
        "highest": {"max": "all"},
        "slope": {"gradient": [0.3, 0.6], "along": [1, 0]},
    }
    k = function(mesh, lambda x: 1 + x[0])
    row = lm.compare(lm.make_problem(mesh, permeability=k, boundary=DROP, outputs=outputs), 3, 2)
    exact = {"flow": 1 / ln2, "L[left,right]": 1 / ln2, "mean": 1 / ln2 - 1, "lowest": 0}
    exact |= {"moment": 0.75 / ln2 - 0.5, "point": 1 - np.log(1.3) / ln2, "highest": 1}
    check(row, exact, width=1e-3)
    slope = row.outputs["slope"]
    assert not slope.guaranteed
    assert "constant" in slope.note
    assert slope.value == pytest.approx(-1 / 1.3 / ln2, rel=1e-3)
    return row.error_bound


@pytest.mark.parametrize("cell", CELLS[:2])
def test_every_output_with_a_function_as_the_permeability(cell):
    varying_permeability(cell)


def all_data():
    """The solution p = x^3 + x y^2, with K = 1 + y, b = (y, 0) and every kind of boundary."""
    mesh = square(1, 1)

    def exact(x):
        return x[0] ** 3 + x[0] * x[1] ** 2

    def source(x):
        return -8 * x[0] * (1 + x[1]) - 2 * x[0] * x[1]

    def ambient(x):
        return exact(x) + 3 + x[1] ** 2 - x[1]

    k = function(mesh, lambda x: 1 + x[1], "DG", 1)
    problem = lm.make_problem(
        mesh,
        permeability=k,
        source=function(mesh, source, "DG", 2),
        body_force=function(mesh, lambda x: (x[1], 0 * x[1]), "P", 1, (2,)),
        bcs=[fixing(function(mesh, exact, "P", 3), lambda x: x[1] < 1e-9)],
        boundary={
            "top": {"where": "near(y, 1)", "flux": function(mesh, lambda x: -4 * x[0])},
            "left": {
                "where": "near(x, 0)",
                "flux": function(mesh, lambda x: x[1] ** 3 - x[1], "P", 3),
            },
            "right": {
                "where": "near(x, 1)",
                "transfer": k,
                "ambient": function(mesh, ambient, "P", 3),
            },
        },
        outputs={
            "inside": {"point": [0.5, 0.25]},
            "on_edge": {"point": [0.5, 0.5]},
            "held": {"point": [0.5, 0]},
            "on_transfer": {"point": [1, 0.5]},
            "mean": {"mean": "right"},
            "right": {"flow": "right"},
            "top": {"flow": "top"},
        },
    )
    values = {"inside": 0.15625, "on_edge": 0.25, "held": 0.125, "on_transfer": 1.25}
    row = lm.compare(problem, order=2, refinements=2)
    check(row, values | {"mean": 4 / 3, "right": -4.25, "top": -2}, width=0.02)
    return row.error_bound


def test_every_datum_as_a_function():
    all_data()


def tutorial():
    """DOLFINx's tutorial. The interpolant of p = 1 + x^2 + 2 y^2 has the error h sqrt(5 / 3)."""
    mesh = square(4, 4)
    linear, exact = (
        function(mesh, lambda x: 1 + x[0] ** 2 + 2 * x[1] ** 2, "P", k) for k in (1, 2)
    )
    for g in (linear, exact):
        found = lm.bound(lm.make_problem(mesh, source=-6, boundary=fixing(g, everywhere)), linear)
        assert found.guaranteed, found.note
    assert 1 < found.error_bound / (0.25 * (5 / 3) ** 0.5) < 2
    return found.error_bound


def test_the_tutorial_of_dolfinx_has_a_guarantee():
    tutorial()


def on_any_ranks():
    return [varying_permeability("triangle"), all_data(), tutorial()]


@pytest.mark.slow
def test_three_ranks_give_the_same_bounds():
    parallel = on_ranks(3, "test_functions", "on_any_ranks")
    np.testing.assert_allclose(parallel, on_any_ranks(), rtol=1e-6)


def test_a_source_that_the_order_cannot_see_is_paid_for():
    """For f = P_6(2x - 1), a Legendre polynomial, u = (P_7 - P_5) / 26 has no moment below 5."""
    mesh = square(1, 1, "quadrilateral")
    f = function(mesh, lambda x: np.polynomial.Legendre.basis(6)(2 * x[0] - 1), "DG", 6)
    boundary = DROP | {"left": ENDS["left"] | {"pressure": 0}}
    row = lm.compare(lm.make_problem(mesh, source=f, boundary=boundary))
    assert row.bound_guaranteed
    assert row.error_bound > (1 / 15 + 1 / 11) ** 0.5 / 26


def test_a_gradient_with_a_source_that_has_a_kink():
    """For f = |x - 1/2| and p = 0 at both ends, p = 1/48 - |x - 1/2|^3 / 6."""
    mesh = square()
    problem = lm.make_problem(
        mesh,
        source=2 * function(mesh, lambda x: abs(x[0] - 0.5) / 2),
        bcs=fixing(0.0, lambda x: abs(x[0] - 0.5) > 0.49, fem.functionspace(mesh, ("P", 2))),
        outputs={"slope": {"gradient": [0.7, 0.4], "along": [1, 0]}, "top": {"point": [0.5, 0.5]}},
    )
    check(lm.compare(problem, 3, 2), {"slope": -0.02, "top": 1 / 48}, width=1e-3)


def test_a_gradient_at_a_jump_of_the_source():
    """For f = 1 on x > 1/2 and a unit drop, the slope at x = 1/2 is 1/8 - 1."""
    mesh = square()
    outputs = {"slope": {"gradient": [0.5, 0.3], "along": [1, 0]}}
    for degree in (0, 1):
        f = function(mesh, function(mesh, lambda x: x[0] > 0.5, "DG", 0), "DG", degree)
        problem = lm.make_problem(mesh, source=f, boundary=DROP, outputs=outputs)
        slope = lm.compare(problem, order=2).outputs["slope"]
        assert slope.lower <= 1 / 8 - 1 <= slope.upper < slope.lower + 1e-3


def test_points_where_the_permeability_and_the_source_have_kinks():
    """K = 1 + |x - 1/2| and f = -1 - 2 |x - 1/2| give p = (x - 1/2)^2 / 2."""
    mesh = square(4, 2)
    k = function(mesh, lambda x: 1 + abs(x[0] - 0.5))
    g = function(mesh, lambda x: (x[0] - 0.5) ** 2 / 2, "P", 2)
    places = {"on": 0.5, "beside": 0.499}
    outputs = {name: {"point": [x, 0.3]} for name, x in places.items()}
    problem = lm.make_problem(
        mesh, permeability=k, source=1 - 2 * k, bcs=fixing(g, everywhere), outputs=outputs
    )
    exact = {name: (x - 0.5) ** 2 / 2 for name, x in places.items()}
    check(lm.compare(problem, order=2), exact, width=0.1)


def test_a_body_of_revolution_and_a_resistance():
    """For K = r on 1 < r < 2 with p(1) = 1, p = 1 - c (1 - 1/r). A resistance of 1 gives c = 1."""
    mesh = meshes.create_rectangle(MPI.COMM_WORLD, [[1, 0], [2, 1]], [2, 2])
    resistance = function(mesh, lambda x: x[0] / 2)
    problem = lm.make_problem(
        mesh,
        axisymmetric=True,
        permeability=function(mesh, lambda x: x[0]),
        boundary={
            "inner": {"where": "near(x, 1)", "pressure": 1},
            "outer": {"where": "near(x, 2)", "resistance": resistance, "ambient": 0},
        },
        outputs={"flow": {"flow": "outer"}, "point": {"point": [1.6, 0.3]}},
    )
    check(lm.compare(problem, 3, 1), {"flow": 2 * np.pi, "point": 1 / 1.6}, width=1e-2)


def test_a_pressure_that_jumps_between_the_nodes_of_the_order_has_no_guarantee():
    mesh = meshes.create_unit_cube(MPI.COMM_WORLD, 2, 1, 1, meshes.CellType.hexahedron)
    side = function(mesh, lambda x: x[0] < 0.5, "DG", 0)
    bubble = function(mesh, lambda x: 1e-6 * x[1] * (1 - x[1]), "P", 2)
    height = ufl.SpatialCoordinate(mesh)[2]
    for g, is_continuous in ((bubble, True), (side * bubble, False)):
        problem = lm.make_problem(mesh, source=1, boundary={"default": {"pressure": g + height}})
        row = lm.compare(problem)
        assert row.bound_guaranteed == is_continuous
        assert ("jumps near (0.5, 0.5," in row.bound_note) != is_continuous


def test_what_cannot_be_proved_is_an_estimate_with_its_reason():
    mesh, bent = square(), square(cell="quadrilateral")
    bent.geometry.x[:, 1] *= 1 + bent.geometry.x[:, 0]
    k = function(mesh, lambda x: 1 + x[0])
    exact_flux = {
        "exact_pressure": "x",
        "source": -1,
        "boundary": DROP | {"default": {"flux": "exact"}},
    }
    for reason, own, keys in (
        ("no polynomial", mesh, {"permeability": ufl.exp(k)}),
        ("degree is 7", mesh, {"source": k**7}),
        ("parallelograms", bent, {"source": function(bent, lambda x: x[0])}),
        ("falls to zero", mesh, {"permeability": function(mesh, lambda x: x[0])}),
        ("give the flux itself", mesh, {"permeability": k} | exact_flux),
        ("Function of tensors", mesh, {"permeability": k * ufl.Identity(2)}),
    ):
        keys = {"boundary": DROP, "outputs": {"p": {"point": [0.3, 0.4]}}} | keys
        output = lm.compare(lm.make_problem(own, **keys)).outputs["p"]
        assert not output.guaranteed
        assert reason in output.note


def test_a_dirichlet_condition_may_be_zero_up_to_rounding():
    mesh = square()
    space = fem.functionspace(mesh, ("P", 2))
    bump = fem.Function(space)
    bump.interpolate(lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))
    facets = meshes.locate_entities_boundary(mesh, 1, everywhere)
    fixed = fem.dirichletbc(bump, fem.locate_dofs_topological(space, 1, facets))
    source = "2 * pi^2 * sin(pi * x) * sin(pi * y)"
    outputs = {"m": {"mean": "all"}}
    found = lm.compare(lm.make_problem(mesh, source=source, bcs=[fixed], outputs=outputs), order=2)
    assert found.outputs["m"].lower < 4 / np.pi**2 < found.outputs["m"].upper


def only_on_the_left(mesh, degree, elsewhere):
    """A Function that is 0.8 + y on the side x = 0, where its mean is 1.3."""
    return function(mesh, lambda x: np.where(on_the_left(x), 0.8 + x[1], elsewhere), "P", degree)


def on_the_left(x):
    return x[0] < 1e-9


@pytest.mark.parametrize(("degree", "elsewhere"), [(1, 1e17), (3, -1e7), (2, np.nan), (1, np.inf)])
def test_a_dirichlet_condition_ignores_the_nodes_that_it_leaves_free(degree, elsewhere):
    mesh = square(4, 4)
    given = function(mesh, lambda x: 0.8 + x[1], "P", degree)
    given.x.array[~on_the_left(given.function_space.tabulate_dof_coordinates().T)] = elsewhere
    problem = lm.make_problem(
        mesh, source=0, bcs=[fixing(given, on_the_left)], outputs={"m": {"mean": "all"}}
    )
    check(lm.compare(problem, order=3), {"m": 1.3}, width=1e-8)


@pytest.mark.parametrize("degree", [1, 3])
def test_a_flux_has_the_rounding_of_its_function_inside_the_cells(degree):
    """The pressure's mean over y is linear in x, and its slope is the mean flux."""
    mesh = square(4, 4)
    left = {"where": "near(x, 0)", "flux": only_on_the_left(mesh, degree, elsewhere=1e9)}
    outputs = {"m": {"mean": "all"}, "in": {"flow": "left"}, "out": {"flow": "right"}}
    problem = lm.make_problem(mesh, source=0, boundary=DROP | {"left": left}, outputs=outputs)
    check(lm.compare(problem, order=3), {"m": -0.65, "in": 1.3, "out": -1.3}, width=0.01)


def through_a_film(key, inside):
    """A film with a coefficient of 1, in series with the square."""
    mesh = square(4, 4)
    film = function(mesh, lambda x: np.where(on_the_left(x), 1, inside))
    left = {"where": "near(x, 0)", key: film, "ambient": 1}
    outputs = {"m": {"mean": "all"}, "out": {"flow": "right"}}
    return lm.make_problem(mesh, source=0, boundary=DROP | {"left": left}, outputs=outputs)


@pytest.mark.parametrize("key", ["transfer", "resistance"])
def test_so_has_a_film(key):
    check(lm.compare(through_a_film(key, inside=1e9), order=2), {"m": 0.25, "out": 0.5}, width=0.01)


def test_a_transfer_coefficient_may_almost_vanish_on_a_part_of_the_boundary():
    """With an ambient value of 1 + x, the pressure is 1 + x whatever the coefficient."""
    mesh = square(4, 4)
    film = {"transfer": function(mesh, lambda x: 1e-13 + 10 * x[1]), "ambient": "1 + x"}
    left, right = ENDS["left"], ENDS["right"] | {"pressure": 2}
    boundary = {"left": left, "right": right, "default": film}
    problem = lm.make_problem(mesh, source=0, boundary=boundary, outputs={"m": {"mean": "all"}})
    check(lm.compare(problem, order=2), {"m": 1.5}, width=1e-8)


def test_the_rounding_of_a_flux_is_no_imbalance():
    """The pressure is 0.8 x - 0.4, with no given level."""
    mesh = square(4, 4)
    flux = function(mesh, lambda x: 0.8 * (1 - 2 * x[0]) + 1e4 * x[0] * (1 - x[0]), "P", 2)
    ends = {name: {"where": end["where"], "flux": flux} for name, end in ENDS.items()}
    outputs = {"m": {"mean": "left"}}
    with pytest.warns(UserWarning, match="mean pressure is set to zero"):
        problem = lm.make_problem(mesh, permeability=1, source=0, boundary=ends, outputs=outputs)
    check(lm.compare(problem), {"m": -0.4}, width=1e-7)


@pytest.mark.parametrize("key", ["transfer", "resistance"])
def test_a_film_that_is_lost_in_rounding_has_no_guarantee(key):
    found = lm.compare(through_a_film(key, inside=1e15))
    assert not found.outputs["out"].guaranteed
    assert "rounding hides its values" in found.bound_note


def test_a_function_may_vanish_at_the_middle_of_its_cell_and_still_be_large():
    def values(x):
        return 0.8 + 1e9 * x[0] * (x[0] - 1 / 8) * (x[0] - 1 / 2) * (x[0] - 7 / 8)

    mesh = square(1, 1, "quadrilateral")
    given = function(mesh, lambda x: np.where(on_the_left(x), 0.8, values(x)), "P", 4)
    boundary = DROP | {"left": ENDS["left"] | {"pressure": given}}
    problem = lm.make_problem(mesh, source=0, boundary=boundary, outputs={"q": {"flow": "right"}})
    check(lm.compare(problem, order=2), {"q": 0.8}, width=0.01)


def test_a_pressure_that_is_lost_in_such_rounding_is_not_said_to_jump():
    mesh = square(4, 4)
    left = {"where": "near(x, 0)", "pressure": only_on_the_left(mesh, 1, elsewhere=1e14)}
    found = lm.compare(lm.make_problem(mesh, source=0, boundary=DROP | {"left": left}))
    assert not found.bound_guaranteed
    assert "rounding hides its values" in found.bound_note


def test_a_datum_with_the_normal_may_be_singular_inside_a_cell():
    """The ambient value is 1 on the left side."""
    mesh = square()
    x, normal = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
    ambient = 1 + normal[1] / ((x[0] - 0.3) ** 2 + (x[1] - 0.4) ** 2)
    left = {"where": "near(x, 0)", "transfer": 1, "ambient": ambient}
    outputs = {"m": {"mean": "all"}}
    problem = lm.make_problem(mesh, source=0, boundary=DROP | {"left": left}, outputs=outputs)
    check(lm.compare(problem, order=2), {"m": 0.25}, width=1e-4)


@pytest.mark.parametrize(("exponent", "level"), [(-20.0, 1), (20.0, 1), (0.0, 900), (0.0, 2e7)])
def test_a_gradient_may_be_scaled_have_no_component_or_lie_at_a_high_level(exponent, level):
    mesh = square(4, 4)
    pressure = function(mesh, lambda x: level - np.round(8 * x[0]) / 8, "P", 2)
    permeability = ufl.exp(fem.Constant(mesh, exponent)) * ufl.Identity(2)
    outflow = -ufl.dot(permeability * ufl.grad(pressure), ufl.FacetNormal(mesh))
    boundary = {"left": ENDS["left"], "default": {"flux": outflow}}
    problem = lm.make_problem(
        mesh, permeability=permeability, source=0, boundary=boundary, outputs={"m": {"mean": "all"}}
    )
    check(lm.compare(problem), {"m": 0.5}, width=1e-11 * level + 1e-10)


def exactly(mesh, values, level=0.0):
    """A Function of degree 2 whose nodal values have no rounding."""
    return function(mesh, lambda x: level + np.round(2**20 * values(x)) / 2**20, "P", 2)


def with_outflow_of(pressure, mesh, **keys):
    outflow = -ufl.inner(ufl.grad(pressure), ufl.FacetNormal(mesh))
    boundary = {"left": ENDS["left"], "default": {"flux": outflow}}
    return lm.make_problem(mesh, boundary=boundary, outputs={"m": {"mean": "all"}}, **keys)


def test_a_gradient_in_thin_cells_has_the_rounding_of_their_least_width():
    strip = meshes.create_rectangle(MPI.COMM_WORLD, [[0, 0], [1024, 1]], [8, 8])
    problem = with_outflow_of(exactly(strip, lambda x: 1 - x[0] / 1024), strip, source=0)
    check(lm.compare(problem, order=2), {"m": 0.5}, width=1e-6)


def test_the_gradients_of_two_functions_may_cancel():
    """The pressure is 1 + x - x^2."""
    mesh = square(4, 4)
    pressure = exactly(mesh, lambda x: 1 - x[0] ** 2) - exactly(mesh, lambda x: 1 - x[0])
    check(lm.compare(with_outflow_of(pressure, mesh, source=2), order=2), {"m": 7 / 6}, width=1e-9)


@pytest.mark.parametrize("level", [300, 2e7])
def test_the_rounding_of_derivatives_counts_in_a_source_and_a_body_force(level):
    """The pressure is 1 + x^2 + x y."""
    mesh = square(4, 4)
    x = ufl.SpatialCoordinate(mesh)
    raised = exactly(mesh, lambda x: x[0] ** 2 + x[0] * x[1], level)
    sourced = with_outflow_of(x[0] ** 2 + x[0] * x[1], mesh, source=-ufl.div(ufl.grad(raised)))
    boundary = {"left": ENDS["left"], "default": {"flux": 0}}
    forced = lm.make_problem(
        mesh,
        boundary=boundary,
        body_force=ufl.grad(raised),
        source=0,
        outputs={"m": {"mean": "all"}},
    )
    for problem in (sourced, forced):
        check(lm.compare(problem, order=3), {"m": 19 / 12}, width=1e-10 * level)


@pytest.mark.parametrize("level", [101325, 2**30])
def test_a_difference_of_function_values_has_the_rounding_of_their_level(level):
    """All of the source leaves on the left."""
    mesh = square(4, 4)
    source = 1.5 * (exactly(mesh, lambda x: x[0] ** 2 + x[1], level) - level)
    boundary, outputs = {"left": ENDS["left"], "default": {"flux": 0}}, {"q": {"flow": "left"}}
    problem = lm.make_problem(mesh, source=source, boundary=boundary, outputs=outputs)
    check(lm.compare(problem, order=3), {"q": 1.25}, width=1e-13 * level)


def test_a_uniform_raviart_thomas_flow_gives_a_flux():
    mesh = square(3, 3)
    velocity = function(mesh, lambda x: np.array([1 + 0 * x[0], 0 * x[0]]), "RT", 1)
    boundary = {"left": ENDS["left"], "default": {"flux": ufl.dot(velocity, ufl.FacetNormal(mesh))}}
    problem = lm.make_problem(mesh, source=0, boundary=boundary, outputs={"m": {"mean": "all"}})
    check(lm.compare(problem), {"m": 0.5}, width=1e-9)


def test_the_rounding_of_a_tensor_counts_against_its_weak_direction():
    """K is weak along x, and the pressure is 1 + x - x^2 / 2."""
    mesh, weak = square(4, 4), 2.0**-20
    along = ufl.grad(exactly(mesh, lambda x: x[0], level=300))
    problem = lm.make_problem(
        mesh,
        permeability=ufl.Identity(2) - (1 - weak) * ufl.outer(along, along),
        source=weak,
        boundary={"left": ENDS["left"], "default": {"flux": 0}},
        outputs={"m": {"mean": "all"}},
    )
    check(lm.compare(problem, order=2), {"m": 4 / 3}, width=1e-3)


def test_a_small_entry_of_a_diagonal_tensor_has_only_its_own_rounding():
    mesh = square(4, 4)
    k = function(mesh, lambda x: 1 + x[1])
    permeability = ufl.as_matrix([[k, 0], [0, 1e-6 * k]])
    outputs = {"q": {"flow": "right"}}
    problem = lm.make_problem(mesh, permeability=permeability, boundary=DROP, outputs=outputs)
    check(lm.compare(problem, order=2), {"q": 1.5}, width=1e-10)


def test_a_small_entry_of_a_uniform_tensor_keeps_its_rounding():
    mesh, level = square(4, 4), 1.00001
    uniform = function(mesh, lambda x: np.full(x.shape[1], level))
    permeability = ufl.as_matrix([[uniform * uniform - 1, 0], [0, 1]])
    outputs = {"q": {"flow": "right"}}
    problem = lm.make_problem(mesh, permeability=permeability, boundary=DROP, outputs=outputs)
    check(lm.compare(problem, order=2), {"q": (level - 1) * (level + 1)}, width=1e-12)


def test_a_function_may_drop_out_of_a_component():
    mesh = square()
    velocity = ufl.as_vector([function(mesh, lambda x: 1 + 0 * x[0], "P", 2), 0])
    boundary = {"left": ENDS["left"], "default": {"flux": ufl.dot(velocity, ufl.FacetNormal(mesh))}}
    problem = lm.make_problem(mesh, source=0, boundary=boundary, outputs={"m": {"mean": "all"}})
    check(lm.compare(problem), {"m": 0.5}, width=1e-9)


def test_a_gradient_that_is_a_round_constant_counts_as_one():
    mesh = square(16, 16)
    scale = abs(fem.Constant(mesh, -1.0))
    problem = lm.make_problem(
        mesh,
        body_force=scale * ufl.grad(function(mesh, lambda x: np.round(16 * x[0]) / 16)),
        source=0,
        boundary={"left": ENDS["left"], "default": {"flux": 0}},
        outputs={"slope": {"gradient": [0.4, 0.45], "along": [1, 0]}},
    )
    assert scale.ufl_operands[0] is not scale
    check(lm.compare(problem), {"slope": 1}, width=1e-6)


@pytest.mark.parametrize("is_part", [False, True])
def test_the_level_of_a_pressure_does_not_count_as_an_error_of_its_gradient(is_part):
    mesh = square(4, 4)
    x = ufl.SpatialCoordinate(mesh)
    raised = exactly(mesh, lambda x: x[0] ** 2 + x[0] * x[1], level=101325)
    if is_part:
        both = fem.Function(fem.functionspace(mesh, mixed_element([raised.ufl_element()] * 2)))
        both.x.array[both.function_space.sub(1).dofmap.list] = raised.x.array[
            raised.function_space.dofmap.list
        ]
        raised = ufl.split(both)[1]
    problem = with_outflow_of(x[0] ** 2 + x[0] * x[1], mesh, source=-2)
    found = lm.bound(problem, velocity=-ufl.grad(raised))
    assert found.guaranteed and found.lower_bound == 0 and found.error_bound < 1e-10


def test_an_approximation_that_cancels_is_told_so_and_the_remedy_works():
    mesh = square(4, 4)
    raised = exactly(mesh, lambda x: x[0] ** 2 + x[0] * x[1], level=2**30)
    problem = lm.make_problem(mesh, source=-2, boundary={"default": {"pressure": "x**2 + x*y"}})
    found = lm.bound(problem, raised - 2**30)
    assert not found.guaranteed and "difference of large terms" in found.note

    lowered = fem.Function(raised.function_space)
    nodes = raised.function_space.element.interpolation_points
    lowered.interpolate(fem.Expression(raised - 2**30, nodes))
    found = lm.bound(problem, lowered)
    assert found.guaranteed and found.error_bound < 1e-5


def test_a_mesh_of_single_precision_gets_its_solution_on_a_copy():
    single = meshes.create_unit_square(MPI.COMM_WORLD, 2, 2, dtype=np.float32)
    problem = lm.make_problem(single, boundary={"default": {"pressure": "x + 2*y"}})
    pressure = lm.solve(problem).pressure_lagrange
    x, y, _ = pressure.function_space.tabulate_dof_coordinates().T
    assert pressure.x.array == pytest.approx(x + 2 * y, abs=1e-12)


def test_a_product_of_distances_far_from_the_origin_keeps_a_narrow_bound():
    pressure = "(x - 5e5) * (y - 5e6)"
    problem = lm.make_problem(
        {"cells": [4, 4], "origin": [5e5, 5e6]},
        boundary={"default": {"pressure": pressure}},
        outputs={"mean": {"mean": "all"}},
    )
    row = lm.compare(problem, order=2)
    assert row.error_bound < 1e-5
    check(row, {"mean": 0.25}, width=1e-5)


@pytest.mark.parametrize(
    ("formula", "mean"),
    [
        ("(y - 5e6) * (5e6 + 1 - y)", 1 / 6),
        ("(y - 5e6)**2", 1 / 3),
        ("exp(y - 5e6)", np.e - 1),
        ("(y - 5000000.5) * (y - 5000000.5)", 1 / 12),
    ],
)
def test_the_rounding_of_map_coordinates_in_a_formula_is_paid_for(formula, mean):
    flow, weighted = {"flow": "right"}, {"integral": "left", "of": f"{formula} * pressure"}
    for left, keys, output, truth in (
        ({"flux": 0}, {"source": formula}, flow, mean),
        ({"flux": formula}, {}, flow, -mean),
        ({"pressure": 0}, {"body_force": [formula, 0]}, flow, mean),
        ({"pressure": 1}, {"permeability": f"1 + {formula}"}, flow, 1 + mean),
        ({"pressure": "floating", "flow": -1}, {}, weighted, mean),
    ):
        problem = lm.make_problem(
            {"cells": [2, 1], "origin": [5e5, 5e6]},
            boundary={"left": left, "right": {"pressure": 0}, "default": {"flux": 0}},
            outputs={"q": output},
            **keys,
        )
        found = lm.compare(problem, order=3).outputs["q"]
        assert found.guaranteed and found.lower <= truth <= found.upper < found.lower + 1e-3


@pytest.mark.parametrize(("origin", "northing"), [([5e5, 5e6], "y"), ([0, 0], "y + 5e6")])
def test_a_jump_inside_a_cell_at_map_coordinates_is_paid_for(origin, northing):
    problem = lm.make_problem(
        {"size": [10, 10], "cells": [2, 2], "origin": origin},
        boundary={
            "left": {"flux": f"where({northing} < 5000003, -1, 0)"},
            "right": {"pressure": 0},
            "default": {"flux": 0},
        },
        outputs={"q": {"flow": "right"}},
    )
    found = lm.compare(problem, order=3).outputs["q"]
    assert found.guaranteed and found.lower <= 3 <= found.upper < found.lower + 1e-5


@pytest.mark.parametrize("background", ["0", "4e-8 * x"])
def test_the_rounding_of_a_narrow_peak_in_huge_cells_is_paid_for(background):
    problem = lm.make_problem(
        {"size": [1e6, 1e6], "cells": [2, 2]},
        boundary={
            "left": {"flux": f"-({background} + exp(-((y - 654321.5) / 2)**2))"},
            "right": {"pressure": 0},
            "default": {"flux": 0},
        },
        outputs={"q": {"flow": "right"}},
    )
    found = lm.compare(problem, order=3).outputs["q"]
    truth = 2 * np.sqrt(np.pi)
    assert found.guaranteed and found.lower <= truth <= found.upper < found.lower + 1e-6


def test_an_anisotropic_formula_whose_terms_do_not_cancel_pays_for_no_rounding():
    problem = lm.make_problem(
        {"cells": [1, 1]},
        permeability=["1 / (x*x - x + 0.3)", 1e-4],
        boundary={"left": {"pressure": 1}, "right": {"pressure": 0}, "default": {"flux": 0}},
        outputs={"q": {"flow": "right"}},
    )
    check(lm.compare(problem, order=4), {"q": 7.5}, width=1e-9)


def test_a_steep_permeability_at_map_coordinates_keeps_a_narrow_interval():
    problem = lm.make_problem(
        {"size": [100, 100], "cells": [4, 4], "origin": [5e5, 5e6]},
        permeability="exp(-0.08 * (y - 5e6))",
        boundary={"left": {"pressure": 1}, "right": {"pressure": 0}, "default": {"flux": 0}},
        outputs={"q": {"flow": "right"}},
    )
    check(lm.compare(problem, order=4), {"q": (1 - np.exp(-8)) / 8}, width=1e-5)


def test_dirichlet_conditions_that_cannot_be_used_are_explained():
    mesh = square()
    space, vectors = (fem.functionspace(mesh, e) for e in (("P", 1), ("P", 1, (2,))))
    whole = fixing(1.0, everywhere, space)
    for phrase, keys in (
        ("fill no facet", {"bcs": [fem.dirichletbc(0.0, np.zeros(1, dtype=np.int32), space)]}),
        ("scalar, continuous", {"bcs": [fixing(fem.Function(vectors), everywhere)]}),
        ("another mesh", {"bcs": [fixing(function(square(), lambda x: x[0]), everywhere)]}),
        ("as bcs=", {"boundary": {"default": {"pressure": whole}}}),
        ("list of DirichletBCs", {"bcs": [whole, 1]}),
    ):
        with pytest.raises(lm.InputError, match=phrase):
            lm.make_problem(mesh, **keys)


def test_a_script_that_has_blas_threads_solves_with_one(monkeypatch):
    problem, seen, solve = lm.load_problem(), set(), requests.solve

    def recording(*arguments):
        seen.update(library["num_threads"] for library in threadpool_info())
        return solve(*arguments)

    monkeypatch.setattr(requests, "solve", recording)
    with threadpool_limits(2):
        lm.solve(problem)
    assert seen == {1}


def manual():
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S):
        exec(code, names)
    return names


@pytest.mark.slow
def test_the_code_of_the_manual_runs():
    names = manual()
    assert names["check"].guaranteed
    assert names["check"].error_bound < names["tolerance"]
    assert names["total"] == pytest.approx(names["check"].error_bound)
    # Thiem's flow to a well of radius 0.1 from the radius 10, in a layer of unit thickness.
    assert names["flow"].lower <= 2 * np.pi / np.log(100) <= names["flow"].upper
