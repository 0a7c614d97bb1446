"""Making a mesh the section of a body of revolution, whose axis is x = 0."""

from dataclasses import replace

import numpy as np

from .._mesh import revolution
from .._mesh.base import BaseMesh, place
from .._mesh.cut import named
from .._proof.terms import on_reference_cell
from .._system.errors import InputError, shorten
from .._system.notices import note, warning

# The boundary that lies on the axis.
AXIS = "(axis)"
# A node within this share of the mesh's size lies on the axis. CAD kernels leave such errors.
_ON_AXIS = 1e-12


def as_stated(mesh: BaseMesh, stated: object) -> BaseMesh:
    """The mesh, axisymmetric if the case says so, or if it says nothing and the mesh file does."""
    if stated is not None and not isinstance(stated, bool):
        raise InputError(f"found {shorten(stated)}; write true or false, with no quotes")
    notices = list(mesh.notices)
    if mesh.axisymmetric and stated is None:
        notices.append(
            note(
                "The mesh file has axisymmetric elements, so x is the radius, and flows are those "
                "of the whole turn. Write axisymmetric = false to solve a plane problem."
            )
        )
    elif mesh.axisymmetric and not stated:
        notices.append(
            warning(
                "The mesh file has axisymmetric elements, but the case says axisymmetric = false, "
                "so a plane problem is solved."
            )
        )
    axisymmetric = mesh.axisymmetric if stated is None else stated
    mesh = replace(mesh, axisymmetric=axisymmetric, notices=tuple(notices))
    return _with_axis(mesh) if axisymmetric else mesh


def _with_axis(mesh: BaseMesh) -> BaseMesh:
    if mesh.cell.dim != 2:
        raise InputError(
            "the mesh is 3D; give the 2D section of the body, with x as the radius, or leave "
            "axisymmetric out"
        )
    points = mesh.points.copy()
    radii = points[:, 0] + mesh.origin[0]
    nearness = _ON_AXIS * mesh.extent.max()
    if radii.min() < -nearness:
        raise InputError(
            f"the mesh reaches {place(points[radii.argmin()] + mesh.origin)}, but x is the radius "
            "and cannot be negative; draw only the half of the section that has x >= 0"
        )
    points[np.abs(radii) <= nearness, 0] = -mesh.origin[0]
    mesh = replace(mesh, points=points)
    bulging = ~np.isfinite(on_reference_cell(mesh, mesh.nodes).poincare)
    if bulging.any():
        where = place(mesh.nodes[bulging][0].mean(axis=0) + mesh.origin)
        raise InputError(
            f"a curved cell near {where} touches or crosses the axis between its nodes; keep the "
            "curve clear of the axis, or let it meet the axis at an angle"
        )
    axis = revolution.on_axis(mesh, mesh.nodes)
    return named(mesh, axis, AXIS) if axis.any() else mesh
