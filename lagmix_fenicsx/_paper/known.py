"""Recognising problems whose solution, or its smoothness, is known."""

import math
from dataclasses import replace

import numpy as np

from .._mesh.base import BaseMesh
from .._mesh.topology import corners
from .._model.darcy import Darcy
from . import star


def distance_to_star(mesh: BaseMesh) -> float:
    """How far the corners of a mesh are from the star's; infinite for another shape."""
    if mesh.cell.dim != 2 or mesh.cell.degree > 1 or abs(mesh.volumes.sum() - star.AREA) > 1e-3:
        return math.inf
    outline = corners(mesh)
    sharp = (outline.points + mesh.origin)[np.abs(outline.angles - np.pi) > 1e-3] @ [1, 1j]
    if len(sharp) != len(star.CORNERS):
        return math.inf
    misses = np.abs(sharp[:, None] - star.CORNERS).min(axis=0)
    return float(max(misses.max(), abs(mesh.volumes.sum() - star.AREA) / 10))


def recognise(darcy: Darcy) -> Darcy:
    """Add what mathematics knows of this problem."""
    known = darcy.known
    if known.regularity is None:
        known = replace(known, regularity=_regularity(darcy))
    if darcy.unit_torsion and distance_to_star(darcy.mesh) < 1e-14:
        known = replace(known, reference=star.solve)
    return replace(darcy, known=known)


def _regularity(darcy: Darcy) -> float | None:
    """The smallest corner exponent, for constant data on a polygon.

    It is pi / angle between two conditions of one kind, and half that between different kinds.
    """
    mesh, k = darcy.mesh, darcy.permeability.uniform
    values = [condition.value for condition in darcy.conditions]
    constant = all(f and f.uniform is not None for f in (*values, darcy.source, darcy.body_force))
    constant = constant and not darcy.transfers
    if mesh.cell.dim != 2 or mesh.cell.degree > 1 or not constant or k is None or k.ndim:
        return None
    outline = corners(mesh)
    fixed = np.isin(outline.labels, darcy.pressure_labels)
    exponents = np.pi / outline.angles / np.where(fixed[:, 0] == fixed[:, 1], 1, 2)
    # A whole exponent gives a polynomial, or a logarithm where a source meets a right angle.
    logarithm = (np.abs(exponents - 2) < 1e-3) & fixed.all(axis=1) & (not darcy.source.zero)
    singular = (np.abs(exponents - np.round(exponents)) > 1e-3) | logarithm
    return float(exponents[singular].min()) if singular.any() else None
