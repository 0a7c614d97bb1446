"""DOLFINx's DirichletBCs, as boundaries with a given pressure."""

from typing import Any

import basix
import dolfinx
import numpy as np
from dolfinx import fem

from ..._mesh.internals import unwrapped
from ..._system.errors import InputError, shorten
from ..._system.parallel import everyones
from . import read_back, user_functions
from .user_mesh import UserMesh

# Beside a value that is so many times as large, a fixed one of degree 1 is not right to 1e-10.
_FAR_LARGER = 2e5


def are_conditions(value: object) -> bool:
    """Whether a value is a DirichletBC, or a list that holds one."""
    entries = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(entry, fem.DirichletBC) for entry in entries)


def by_name(mesh: dolfinx.mesh.Mesh, given: Any) -> dict[str, fem.DirichletBC]:
    """The checked conditions, under the names that their boundaries get."""
    if given is None:
        return {}
    conditions = given if isinstance(given, list | tuple) else [given]
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError("a DirichletBC goes with its DOLFINx mesh; pass that mesh")
    for condition in conditions:
        if not isinstance(condition, fem.DirichletBC):
            raise InputError(f"bcs: found {shorten(condition)}; give a list of DirichletBCs")
        _check_space(mesh, unwrapped(condition.function_space))
    return {f"bc{index}": condition for index, condition in enumerate(conditions)}


def _check_space(mesh: dolfinx.mesh.Mesh, space: fem.FunctionSpace) -> None:
    dim = mesh.topology.dim
    if space.mesh.topology.index_map(dim) is not mesh.topology.index_map(dim):
        raise InputError("a DirichletBC lives on another mesh; pass that mesh to make_problem")
    is_whole_scalar = not len(space.component()) and not space.element.num_sub_elements
    element = space.element.basix_element if is_whole_scalar else None
    if (
        element is None
        or element.family != basix.ElementFamily.P
        or element.discontinuous
        or not element.interpolation_is_identity
    ):
        raise InputError(
            "a DirichletBC must be on a scalar, continuous Lagrange space that is no subspace; "
            'otherwise give facet_tags, and boundary={tag: {"pressure": value}}'
        )


def held_facets(
    mesh: dolfinx.mesh.Mesh, conditions: dict[str, fem.DirichletBC]
) -> dict[str, np.ndarray]:
    """For each condition, which facets of each local cell it holds. A later one takes over."""
    held: dict[str, np.ndarray] = {}
    for name, condition in conditions.items():
        facets = _facets_of(mesh, condition, name)
        held = {earlier: others & ~facets for earlier, others in held.items()}
        held[name] = facets
    return {name: facets for name, facets in held.items() if mesh.comm.allreduce(facets.sum())}


def _facets_of(mesh: dolfinx.mesh.Mesh, condition: fem.DirichletBC, name: str) -> np.ndarray:
    """The outer facets all of whose nodes the condition fixes. It may fix no other node."""
    space = unwrapped(condition.function_space)
    topology, dofmap = mesh.topology, space.dofmap
    dim, dofs = topology.dim, np.asarray(dofmap.map())
    topology.create_connectivity(dim - 1, dim)
    topology.create_connectivity(dim, dim - 1)
    closures = np.array(space.element.basix_element.entity_closure_dofs[dim - 1])
    facets = topology.connectivity(dim, dim - 1).array.reshape(len(dofs), len(closures))

    def on_all_ranks(local: np.ndarray) -> np.ndarray:
        numbers = dofmap.index_map.local_to_global(np.unique(local).astype(np.int32))
        return np.concatenate(everyones(mesh.comm, numbers))

    fixed = on_all_ranks(condition.dof_indices()[0])
    numbers = dofmap.index_map.local_to_global(dofs.ravel()).reshape(dofs.shape)
    held = np.isin(numbers, fixed)[:, closures].all(axis=2)
    held &= np.isin(facets, dolfinx.mesh.exterior_facet_indices(topology))
    stray = np.setdiff1d(fixed, on_all_ranks(dofs[:, closures][held]))
    if len(stray) or not len(fixed):
        fault = f"{len(stray)} node(s) that fill no facet of the boundary" if len(stray) else "none"
        raise InputError(
            f"bcs[{name.removeprefix('bc')}] fixes {fault}; locate its nodes on whole boundary "
            "facets. With no given pressure, leave it out: the level is then fixed for you"
        )
    return np.asarray(held)


def pressure(user: UserMesh, condition: fem.DirichletBC) -> Any:
    """The value of a condition, as a datum."""
    space = unwrapped(condition.function_space)
    if space.element.basix_element.points.dtype != np.float64:
        if hasattr(unwrapped(condition.g), "x"):
            raise InputError(
                "the Function of a DirichletBC has single precision; make the mesh in double "
                "precision"
            )
        return _datum(user, condition, space)
    datum = _datum(user, condition, space)
    if not getattr(datum, "why_unbounded", ""):
        read_back.check_condition(user, datum, condition, space)
    return datum


def _datum(user: UserMesh, condition: fem.DirichletBC, space: fem.FunctionSpace) -> Any:
    value = unwrapped(condition.g)
    if not hasattr(value, "x"):  # It is a Constant.
        return float(np.asarray(value.value).item())
    fixed, coefficients = condition.dof_indices()[0], np.array(value.x.array)
    if value.function_space is not space:  # It may number its nodes in another way.
        nodes = space.dofmap.index_map
        coefficients = np.zeros(nodes.size_local + nodes.num_ghosts)
        condition.set(coefficients)
    levels = np.concatenate(everyones(user.comm, np.unique(coefficients[fixed])))
    if np.all(levels == levels[0]):
        return float(levels[0])
    degree = int(space.element.basix_element.embedded_superdegree)
    reason = user_functions.why_unbounded(user, degree)
    points = user_functions.nodes_for(user, degree, reason)
    if _has_wild_free_nodes(user, space, coefficients, fixed, size=np.abs(levels).max()):
        coefficients = np.fmax(np.fmin(coefficients, levels.max()), levels.min())
    local = user_functions.values_at(space, coefficients, points)
    return user_functions.from_values(user, local, shape=(), degree=degree, reason=reason)


def _has_wild_free_nodes(
    user: UserMesh,
    space: fem.FunctionSpace,
    coefficients: np.ndarray,
    fixed: np.ndarray,
    size: float,
) -> bool:
    """Whether values that mean nothing to a condition would spoil those that it fixes.

    They do if they are not finite, or are far larger than the fixed ones in a cell with those.
    """
    dofs = np.asarray(space.dofmap.map())
    beside = coefficients[dofs[np.isin(dofs, fixed).any(axis=1)]]
    limit = _FAR_LARGER * size / space.element.basix_element.degree**2
    are_tame = np.isfinite(coefficients).all() and np.all(np.abs(beside) <= limit)
    return not all(user.comm.allgather(are_tame))
