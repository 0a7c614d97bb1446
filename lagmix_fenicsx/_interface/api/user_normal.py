"""UFL's FacetNormal in the data of a boundary.

Such a datum is taken apart as  c + V . n.  A field knows only cells and positions, so n is the
normal of that boundary facet of a cell which is nearest to the position.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type
from ufl.corealg.traversal import unique_post_traversal

from ..._mesh.base import INTERIOR, BaseMesh
from ..._mesh.geometry import CellGeometry, depths, pull_back
from ..._model.fields import algebra, values
from ..._model.fields.enclosure import Enclosure, Extent
from ..._model.fields.field import Field
from ..._model.fields.values import Given
from ..._system.errors import InputError
from .read_back import LINEAR
from .user_mesh import UserMesh


def has_normal(expression: Any) -> bool:
    """Whether an expression holds a FacetNormal."""
    return bool(extract_type(expression, ufl.FacetNormal))


def datum(expression: Any, user: UserMesh, convert: Callable[[Any], Any]) -> Given:
    """The datum for a scalar expression, whose parts without the normal `convert` can take."""
    if expression.ufl_shape or _degree_in_normal(expression) > 1:
        raise InputError(
            "the FacetNormal may stand only in a scalar that is linear in it, such as "
            "dot(grad(g), n); write it in that form"
        )
    normals = extract_type(expression, ufl.FacetNormal)

    def with_normal(vector: np.ndarray) -> Any:
        return ufl.replace(expression, dict.fromkeys(normals, ufl.as_vector(vector.tolist())))

    directions = np.eye(user.mesh.geometry.dim)
    rest = with_normal(0 * directions[0])
    factors = [convert(with_normal(directions[axis]) - rest) for axis in user.axes]
    parts = [convert(rest), *factors]
    is_flat = user.base.affine or (user.base.cell.dim == 2 and user.base.cell.degree == 1)

    def build(name: str, mesh: BaseMesh) -> Field:
        first, *others = (values.field(name, part, mesh, rank=0, missing=None) for part in parts)
        terms = [algebra.product(_normal(name, mesh, i, is_flat), f) for i, f in enumerate(others)]
        return reduce(algebra.total, terms, first)

    given = Given(f"{parts[0]} + ({', '.join(map(str, factors))}) . n")
    given.build = build
    return given


def _degree_in_normal(expression: Any) -> float:
    degrees: dict[Any, float] = {}
    for part in unique_post_traversal(expression):
        operands = [degrees[operand] for operand in part.ufl_operands]
        if isinstance(part, ufl.FacetNormal):
            degrees[part] = 1
        elif isinstance(part, LINEAR) or not any(operands):
            degrees[part] = max(operands, default=0)
        elif isinstance(part, ufl.classes.Product):
            degrees[part] = sum(operands)
        else:
            is_quotient = isinstance(part, ufl.classes.Division) and not operands[1]
            degrees[part] = operands[0] if is_quotient else np.inf
    return degrees[expression]


def _normal(name: str, mesh: BaseMesh, axis: int, is_flat: bool) -> Field:
    """One component of the outward unit normal."""

    def sampled(parent: np.ndarray, x: np.ndarray) -> np.ndarray:
        cell, nodes = mesh.cell, mesh.nodes[parent]
        points = pull_back(cell, nodes, x)
        depth = np.where(mesh.boundary[parent] == INTERIOR, np.inf, np.abs(depths(cell, points)))
        on_reference = np.moveaxis(cell.normals[depth.argmin(axis=2)], 2, 0)
        area = CellGeometry(cell, nodes, points).area_vector(on_reference)
        return np.asarray(area[axis] / np.linalg.norm(area, axis=0))

    def enclosed(parent: np.ndarray, extent: Extent) -> list[Enclosure]:
        by_subcell = sampled(parent, (extent.centre - mesh.origin[:, None])[:, None])[0]
        radius = np.zeros((extent.radius.shape[1], len(parent)))
        return [Enclosure(by_subcell, by_subcell, by_subcell, radius, radius + np.abs(by_subcell))]

    return Field(
        name,
        mesh,
        entries=np.zeros(len(mesh.regions.labels)),
        sampled=sampled,
        enclosed=enclosed if is_flat else None,
        why_unbounded=""
        if is_flat
        else "the normal of a curved facet is not bounded; write it out",
    )
