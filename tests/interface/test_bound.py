"""Both ends of the error of anyone's approximation. UFL integrates the true errors."""

import basix
import basix.ufl
import gmsh
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from support import on_ranks
from test_dolfinx import JIT

import lagmix_fenicsx as lm

K = 2.5
SCALARS = {
    "triangle": [("P", 2), ("DG", 0), ("DG", 2), ("CR", 1), ("Bubble", 3), ("iso", 1)],
    "quadrilateral": [("Q", 1), ("DQ", 1), ("DPC", 1), ("S", 2), ("iso", 1)],
    "tetrahedron": [("P", 1), ("DG", 1), ("CR", 1), ("Bubble", 4)],
    "hexahedron": [("Q", 1), ("DPC", 1), ("S", 2), ("iso", 1)],
}
VECTORS = {
    "triangle": [("RT", 1), ("BDM", 2), ("N1curl", 1)],
    "quadrilateral": [("RTCF", 2), ("BDMCF", 1)],
    "tetrahedron": [("RT", 2), ("BDM", 1)],
    "hexahedron": [("NCF", 1), ("AAF", 1)],
}


def box(cell, is_distorted=False, count=None):
    kind = mesh.to_type(cell)
    if mesh.cell_dim(kind) == 2:
        domain = mesh.create_unit_square(MPI.COMM_WORLD, *[count or 4] * 2, kind)
    else:
        domain = mesh.create_unit_cube(MPI.COMM_WORLD, *[count or 2] * 3, kind)
    if is_distorted:
        x = domain.geometry.x
        x[:, 0] += 0.4 * x[:, 0] * (1 - x[:, 0]) * x[:, 1]
    return domain


def integral(domain, form):
    return domain.comm.allreduce(fem.assemble_scalar(fem.form(form, jit_options=JIT)))


def known(domain):
    """A problem with its pressure and its velocity."""
    x = ufl.SpatialCoordinate(domain)
    exact = ufl.sin(2 * x[0] + x[1]) * (1 + x[len(x) - 1])
    problem = lm.make_problem(domain, permeability=K, exact_pressure=exact)
    return problem, exact, -K * ufl.grad(exact)


def noisy(domain, element, is_vector, noise):
    """A Function near the solution. Its noise depends on the position, and not on the ranks."""
    function = fem.Function(fem.functionspace(domain, element))
    dim = domain.geometry.dim

    def near(x):
        angle, height = 2 * x[0] + x[1], 1 + x[dim - 1]
        wiggle = noise * np.sin(977 * x[0] + 1409 * x[1] ** 2 + 613 * x[2])
        if not is_vector:
            return np.sin(angle) * height + wiggle
        slope = np.outer([2, 1, 0][:dim], np.cos(angle) * height)
        slope[dim - 1] += np.sin(angle)
        return -K * slope + wiggle

    function.interpolate(near)
    return function


def true_error(domain, velocity, exact):
    dx = ufl.dx(domain, metadata={"quadrature_degree": 10})
    return integral(domain, (velocity - exact) ** 2 / K * dx) ** 0.5


def ends_and_errors(cell, elements, is_distorted=False, noises=(0, 0.05)):
    domain, found = box(cell, is_distorted), []
    problem, _, exact = known(domain)
    for element, noise in ((tuple(e), n) for e in elements for n in noises):
        is_vector = element in VECTORS[cell]
        function = noisy(domain, element, is_vector, noise)
        error = lm.bound(problem, **{"velocity" if is_vector else "pressure": function})
        if element[0] == "iso":  # FFCx would not follow its kinks. It is P1 on a finer mesh.
            finer = box(cell, count=8 if domain.geometry.dim == 2 else 4)
            same = noisy(finer, ("P", 1), is_vector, noise)
            truth = true_error(finer, -K * ufl.grad(same), known(finer)[2])
        else:
            truth = true_error(domain, function if is_vector else -K * ufl.grad(function), exact)
        assert error.guaranteed, (element, error.note)
        assert 0 < error.lower_bound <= truth <= error.error_bound < 3 * truth, (element, error)
        squares = (
            integral(domain, error.indicators**2 / ufl.CellVolume(domain) * ufl.dx)
            if cell in ("triangle", "tetrahedron")
            else None
        )
        assert squares is None or squares == pytest.approx(error.error_bound**2, rel=1e-6)
        found.append([error.lower_bound, error.error_bound])
    return found


@pytest.mark.parametrize(
    "cell", ["triangle", *(pytest.param(c, marks=pytest.mark.slow) for c in list(SCALARS)[1:])]
)
def test_the_true_error_lies_between_the_ends(cell):
    ends_and_errors(cell, SCALARS[cell] + VECTORS[cell])


def test_distorted_cells_and_several_ranks():
    arguments = ("quadrilateral", [("DQ", 1), ("RTCF", 2)], True, (0,))
    np.testing.assert_allclose(
        on_ranks(3, "test_bound", "ends_and_errors", *arguments), ends_and_errors(*arguments), 1e-7
    )


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_within_closes_on_the_error_at_a_corner(cell):
    whole = mesh.create_rectangle(MPI.COMM_WORLD, [[-1, -1], [1, 1]], [4, 4], mesh.to_type(cell))
    cells = np.arange(whole.topology.index_map(2).size_local, dtype=np.int32)
    whole.topology.create_connectivity(2, 2)
    x, y, _ = mesh.compute_midpoints(whole, 2, cells).T
    kept = cells[(x < 0) | (y > 0)]
    domain = mesh.create_submesh(whole, 2, kept)[0]
    function = fem.Function(fem.functionspace(domain, ("P", 1)))
    function.interpolate(lambda x: (1 - x[0] ** 2) * (1 - x[1] ** 2) * (x[0] < -0.1) * 0.15)
    problem = lm.make_problem(domain, source=1, boundary={"default": {"pressure": 0}})
    # The energy of this problem is 0.2140758036, a known value for the L-shape.
    own = integral(domain, (ufl.grad(function) ** 2 - 2 * function) * ufl.dx)
    truth = (0.2140758036 + own) ** 0.5
    loose, close = lm.bound(problem, function), lm.bound(problem, function, within=1.01)
    assert loose.error_bound > 1.01 * loose.lower_bound
    assert close.lower_bound <= truth <= close.error_bound <= 1.01 * close.lower_bound
    assert truth / 0.2140758036**0.5 <= close.relative_bound < 1.03 * truth / 0.2140758036**0.5


def test_expressions_formulas_and_python_functions():
    domain = box("triangle")
    problem, _, exact = known(domain)
    x, function = ufl.SpatialCoordinate(domain), noisy(domain, ("P", 1), False, 0)
    for pressure, is_polynomial in (
        (function + x[0] * x[1], True),
        (x[0] ** 2, True),
        (ufl.exp(function), False),
    ):
        error, truth = (
            lm.bound(problem, pressure),
            true_error(domain, -K * ufl.grad(pressure), exact),
        )
        assert error.guaranteed == is_polynomial
        slack = 0 if is_polynomial else 1e-4
        assert error.lower_bound - slack * truth <= truth <= error.error_bound * (1 + slack)
        assert error.error_bound < 1.1 * truth
    error = lm.bound(problem, lambda x: x[0] ** 2)
    assert not error.guaranteed and "only sampled" in error.note
    assert error.lower_bound == pytest.approx(
        true_error(domain, -K * ufl.grad(x[0] ** 2), exact), 1e-2
    )
    assert "opposite sign" in lm.bound(problem, velocity=K * ufl.grad(function)).note
    assert not lm.bound(problem, velocity=-K * ufl.grad(function)).note


def test_a_ratio_is_not_sought_for_an_estimate():
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    zero = fem.Function(fem.functionspace(domain, ("Lagrange", 1)))
    problem = lm.make_problem(domain, source=lambda x: np.sin(9 * x[0]))
    found = lm.bound(problem, zero, within=1.0001)
    assert not found.guaranteed and "no ratio of 1.0001 is sought" in found.note


def test_each_output_has_the_users_value_beside_its_interval():
    """The true pressure is 2 - x, and the user's is 2 - x²."""
    domain = box("triangle")
    outputs = {
        "out": {"flow": "right"},
        "in": {"flow": "left", "scale": -1},
        "mean": {"mean": "all"},
        "at": {"point": [0.3, 0.4], "of": "2*pressure + y"},
        "slope": {"gradient": [0.3, 0.4], "along": [1, 0]},
        "lowest": {"min": "all"},
        "sum": {"formula": "out + mean"},
    }
    boundary = {
        "left": {"where": "near(x, 0)", "pressure": 2},
        "right": {"where": "near(x, 1)", "transfer": 2, "ambient": 0.5},
    }
    problem = lm.make_problem(domain, permeability=1, boundary=boundary, outputs=outputs)
    function = fem.Function(fem.functionspace(domain, ("P", 2)))
    function.interpolate(lambda x: 2 - x[0] ** 2)
    found = lm.bound(problem, function).outputs
    theirs = {
        "out": 1,
        "in": 0,
        "mean": 5 / 3,
        "at": 4.22,
        "slope": -0.6,
        "lowest": 1,
        "sum": 8 / 3,
    }
    truths = {"out": 1, "in": 1, "mean": 1.5, "at": 3.8, "slope": -1, "lowest": 1, "sum": 2.5}
    assert {name: output.user_value for name, output in found.items()} == pytest.approx(
        theirs, abs=1e-9
    )
    assert all(found[name].lower <= truth <= found[name].upper for name, truth in truths.items())
    of_velocity = lm.bound(problem, velocity=-ufl.grad(function)).outputs
    assert (
        of_velocity["out"].user_value == pytest.approx(2) and of_velocity["mean"].user_value is None
    )


def test_a_function_that_is_not_what_the_user_meant_is_refused_or_mentioned():
    def rising(domain, offset=0):
        function = fem.Function(fem.functionspace(domain, ("P", 1)))
        function.interpolate(lambda x: x[0] + offset)
        return function

    domain = box("triangle")
    problem = lm.make_problem(domain, boundary={"default": {"pressure": "x"}}, permeability=1)
    with pytest.raises(lm.InputError, match="another mesh"):
        lm.bound(problem, rising(mesh.create_rectangle(domain.comm, [[0, 0], [1e3, 1e3]], [7, 7])))
    with pytest.raises(lm.InputError, match="give the problem first"):
        lm.bound(rising(domain), problem)
    assert "misses a given pressure by up to 273" in lm.bound(problem, rising(domain, 273)).note


def test_the_norm_counts_transfer_boundaries_and_split_cells_keep_their_guarantee():
    """The true pressure is zero. The Function x² y² has the energy 8/15, and 2/5 h on the edge."""
    domain = box("quadrilateral")
    walls = {"default": {"transfer": 5, "ambient": 0}}
    problem = lm.make_problem(domain, cells="triangle", boundary=walls, permeability=1, source=0)
    product = fem.Function(fem.functionspace(domain, ("Q", 2)))
    product.interpolate(lambda x: (x[0] * x[1]) ** 2)
    found = lm.bound(problem, product)
    assert found.guaranteed and "transfer boundaries" in found.note
    assert found.lower_bound == pytest.approx((8 / 15 + 2) ** 0.5)


def test_a_wrong_kind_of_object_is_told_what_to_give():
    domain = box("triangle")
    problem = known(domain)[0]
    scalar, vector = (basix.ufl.element(family, "triangle", 1) for family in ("P", "RT"))
    space = fem.functionspace(domain, scalar)
    both = fem.Function(fem.functionspace(domain, basix.ufl.mixed_element([vector, scalar])))
    for arguments, words in (
        ({}, "give a pressure"),
        ({"pressure": np.zeros(25)}, "type ndarray; give a scalar"),
        ({"pressure": both}, r"w.sub\(1\)"),
        ({"pressure": both.sub(0)}, "as velocity="),
        ({"velocity": both.sub(1)}, "as the pressure"),
        ({"pressure": ufl.TrialFunction(space)}, "trial or test"),
        ({"pressure": both.sub(1), "within": 1}, "above 1"),
    ):
        with pytest.raises(lm.InputError, match=words):
            lm.bound(problem, **arguments)
    assert lm.bound(problem, ufl.split(both)[1], velocity=both.sub(0)).guaranteed


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_the_facet_normal_gives_a_flux_or_an_ambient_value(cell):
    domain = box(cell, count=2)
    x, n = ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
    exact = 1 + x[0] ** 2 + 2 * x[1] ** 2 + x[0] * x[1]
    outflow = -ufl.dot(n, ufl.grad(exact))
    boundary = {
        "wall": {
            "where": "near(x, 0) or near(y, 1)",
            "transfer": 4,
            "ambient": exact - outflow / 4,
        },
        "default": {"flux": outflow},
    }
    problem = lm.make_problem(domain, permeability=1, source=-6, boundary=boundary)
    error = lm.bound(problem, exact)
    assert error.guaranteed and error.error_bound < 1e-7
    for keys in ({"source": n[0]}, {"boundary": {"default": {"flux": n[0] ** 2}}}):
        with pytest.raises(lm.InputError, match="FacetNormal"):
            lm.make_problem(domain, **keys)


def test_changed_and_interpolated_data_are_mentioned():
    domain = box("triangle")
    space, source = fem.functionspace(domain, ("P", 1)), fem.Constant(domain, 1.0)
    k, pressure = fem.Function(space), fem.Function(space)
    k.interpolate(lambda x: 1 + x[0])
    problem = lm.make_problem(domain, source=2 * source, permeability=k)
    assert lm.bound(problem, pressure).note.startswith(
        "the bound is for the permeability as interp"
    )
    source.value = 3.0
    with pytest.warns(UserWarning, match="of source has changed"):
        assert "earlier values" in lm.bound(problem, pressure).note
    k.x.array[:] += 1
    with pytest.warns(UserWarning, match="of permeability and source has changed"):
        lm.compare(problem)


def test_mesh_data_brings_its_physical_names():
    from dolfinx.io.gmsh import model_to_mesh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    occ, model = gmsh.model.occ, gmsh.model
    occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 1, 1))])
    occ.synchronize()
    for name, dim, low, high in (("a", 2, 0, 1), ("b", 2, 1, 2), ("in", 1, 0, 0), ("out", 1, 2, 2)):
        found = model.getEntitiesInBoundingBox(low - 0.1, -1, -1, high + 0.1, 2, 1, dim)
        model.addPhysicalGroup(dim, [tag for _, tag in found], name=name)
    model.mesh.generate(2)
    data = model_to_mesh(model, MPI.COMM_WORLD, 0, gdim=2)
    gmsh.finalize()
    boundary = {"in": {"pressure": 1}, "out": {"pressure": 0}}
    problem = lm.make_problem(data, permeability={"a": 1, "b": 3}, boundary=boundary)
    assert lm.compare(problem).energy_mixed == pytest.approx(1 / (1 + 1 / 3))
    assert problem.plot()._repr_png_().startswith(b"\x89PNG")
    assert lm.sweep(problem, 1, (0, 1)).plot("graph.png").axes
