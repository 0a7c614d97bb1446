"""Between DOLFINx's Functions and coefficients by cell.

DOLFINx orients the basis on each facet by global vertex numbers. Our coefficients are those of the
reference cell's own basis, and Basix's transformations connect the two.
"""

import numpy as np
from dolfinx import fem


def _orient(space: fem.FunctionSpace, coefficients: np.ndarray, inward: bool) -> np.ndarray:
    values = np.array(coefficients, order="C")
    if space.element.needs_dof_transformations:
        space.mesh.topology.create_entity_permutations()
        turns = space.mesh.topology.get_cell_permutation_info()
        if len(turns):
            (space.element.Tt_apply if inward else space.element.Tt_inv_apply)(
                values.reshape(-1), turns, 1
            )
    return values


def to_cells(function: fem.Function) -> np.ndarray:
    """A Function's coefficients, indexed [cell, function]."""
    space = function.function_space
    return _orient(space, function.x.array[space.dofmap.list], inward=True)


def from_cells(space: fem.FunctionSpace, coefficients: np.ndarray, name: str = "f") -> fem.Function:
    """The Function that has these coefficients in every local cell, ghosts included."""
    function = fem.Function(space, name=name)
    dofs = space.dofmap.list
    values = _orient(space, coefficients, inward=False).reshape(*dofs.shape, space.dofmap.bs)
    function.x.array.reshape(-1, space.dofmap.bs)[dofs] = values
    return function
