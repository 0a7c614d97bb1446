"""A datum as a Function of any element that Basix offers, also as a part of a mixed space."""

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

SIMPLICES = ("triangle", "tetrahedron")
VARIANTS = ("equispaced", "gll_warped", "gll_isaac", "bernstein", "legendre", "gl_centroid")


def _scalar_elements(cell, is_constant):
    """Families, degrees and options whose elements hold every linear function."""
    found = [("P", degree, {}) for degree in (1, 2, 3)] + [("iso", 1, {})]
    for name in VARIANTS if cell in SIMPLICES else ("equispaced", "gll_warped", "legendre"):
        is_continuous = name in ("equispaced", "gll_warped", "gll_isaac", "bernstein")
        options = {
            "lagrange_variant": basix.LagrangeVariant[name],
            "discontinuous": not is_continuous,
        }
        found.append(("P", 2, options))
    if cell in SIMPLICES:
        found += [
            ("CR", 1, {}),
            (basix.ElementFamily.Hermite, 3, {"discontinuous": True}),
            ("bubble", 0, {}),
        ]
    else:
        dpc = {"dpc_variant": basix.DPCVariant.simplex_equispaced, "discontinuous": True}
        found += [("serendipity", 2, {}), ("DPC", 1, dpc)]
    if is_constant:
        legendre = {"lagrange_variant": basix.LagrangeVariant.legendre, "discontinuous": True}
        found += [("DG", 0, {}), ("DG", 0, {}), ("P", 0, legendre), ("quadrature", 0, {})]
    return found


def _element(random, cell, shape, is_constant, jumps):
    """An element that holds the datum, and the name of its family."""
    options = {"discontinuous": True} if jumps else {}
    if len(shape) == 1 and random.random() < 0.6:
        family = str(random.choice(["RT", "BDM", "N1E", "N2E"]))
        return basix.ufl.element(family, cell, 2, **options), family
    if len(shape) == 2 and cell in SIMPLICES and random.random() < 0.4:
        family = str(random.choice(["Regge", "HHJ"]))
        return basix.ufl.element(family, cell, 1, **options), family

    choices = _scalar_elements(cell, is_constant)
    if jumps:
        choices = [entry for entry in choices if entry[0] not in ("iso", "bubble", "CR")]
        choices = [entry for entry in choices if "bernstein" not in str(entry[2]).lower()]
    family, degree, own = choices[random.integers(len(choices))]
    if family == "quadrature":
        return basix.ufl.quadrature_element(cell, value_shape=shape, degree=degree), family
    if family == "bubble":
        parts = [("P", cell, 1), ("Bubble", cell, 3 if cell == "triangle" else 4)]
        element = basix.ufl.enriched_element([basix.ufl.element(*part) for part in parts])
    else:
        element = basix.ufl.element(family, cell, degree, **own | options)
        family = element.basix_element.family.name
    if len(shape) == 2 and random.random() < 0.5:
        return basix.ufl.blocked_element(element, shape, symmetry=True), "symmetric"
    return basix.ufl.blocked_element(element, shape) if shape else element, family


def _fit(function, values_at):
    """Set the coefficients so that DOLFINx's own evaluation gives the values.

    Interpolation does not serve every element. But the values at points are linear in the
    coefficients, which a least-squares problem in each cell then gives.
    """
    space, mesh = function.function_space, function.function_space.mesh
    points = basix.make_quadrature(mesh.basix_cell(), 7)[0]
    weights = mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(0, points)
    block = space.dofmap.bs
    for cell, nodes in enumerate(mesh.geometry.dofmaps[0]):
        x = weights[0, :, :, 0] @ mesh.geometry.x[nodes]
        dofs = (block * space.dofmap.cell_dofs(cell)[:, None] + np.arange(block)).ravel()
        cells, columns = np.full(len(x), cell, dtype=np.int32), []
        for unit in np.eye(len(dofs)):
            function.x.array[dofs] = unit
            columns.append(function.eval(x, cells).ravel())
        wanted = values_at(x.T, cells).reshape(-1, len(x)).T.ravel()
        function.x.array[dofs] = np.linalg.lstsq(np.transpose(columns), wanted)[0]
        assert np.allclose(function.eval(x, cells).ravel(), wanted, atol=1e-9 * abs(wanted).max())
    function.x.scatter_forward()


def as_function(random, mesh, values_at, shape, is_constant, jumps):
    """A Function or a part of one, and words on its kind.

    `values_at` takes points [axis, point] and their cells, and gives [component..., point].
    """
    cell = mesh.basix_cell().name
    element, family = _element(random, cell, shape, is_constant, jumps)
    if family == "quadrature":
        function = fem.Function(fem.functionspace(mesh, element))
        nodes = mesh.geometry.dofmaps[0]
        values = values_at(mesh.geometry.x[nodes].mean(axis=1).T, np.arange(len(nodes)))
        by_dof = function.x.array.reshape(-1, function.function_space.dofmap.bs)
        by_dof[function.function_space.dofmap.list[:, 0]] = values.reshape(by_dof.shape[::-1]).T
        return function, [family]
    if family == "symmetric" or random.random() < 0.7:
        function = fem.Function(fem.functionspace(mesh, element))
        _fit(function, values_at)
        return function, [family]

    other = basix.ufl.element("P", cell, 2, shape=(mesh.geometry.dim,))
    whole = fem.Function(fem.functionspace(mesh, basix.ufl.mixed_element([other, element])))
    whole.x.array[:] = 77
    space, dofs = whole.function_space.sub(1).collapse()
    part = fem.Function(space)
    _fit(part, values_at)
    whole.x.array[np.ravel(dofs)] = part.x.array
    if random.random() < 0.5:
        return whole.sub(1), [family, "sub"]
    return ufl.split(whole)[1], [family, "split"]
