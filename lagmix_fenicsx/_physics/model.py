"""The problem  u = -K (grad p - b),  div u = f,  with its boundary conditions.

On each part of the boundary one of these holds:  p = g;  u.n = q;  u.n = h (p - a);  or p is one
unknown constant and the total outflow is given.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._fields.field import Field
from .._mesh.base import BaseMesh
from .._mesh.geometry import Mapping, dot, times


@dataclass(frozen=True, eq=False)
class Condition:
    """A boundary condition on the facets with the given labels.

    Attributes:
        kind: "pressure", "flux" or "transfer".
        value: The pressure, the flux or the ambient value. None is the exact solution's flux.
        name: What the case file calls it.
        transfer: The coefficient h of a transfer boundary.
        flow: If not None, the pressure is one unknown constant and this is the total outflow.
    """

    kind: str
    value: Field | None
    labels: tuple[int, ...]
    name: str = "default"
    transfer: Field | None = None
    flow: float | None = None

    @property
    def level(self) -> float | None:
        """Its value, if that is given and the same everywhere."""
        known = self.flow is None and self.value is not None and self.value.uniform is not None
        return float(self.value.uniform) if known else None  # type: ignore[union-attr, arg-type]


@dataclass(frozen=True)
class Known:
    """What is known of the true solution.

    Attributes:
        pressure: The exact pressure.
        gradient: Its gradient.
        speed: A field whose magnitude and variation bound those of its velocity.
        reference: Makes a function for the pressure at points, the energy, and the error of both.
        energy: The exact energy.
        regularity: The exponent of the strongest singularity; infinite for a smooth solution.
    """

    pressure: Field | None = None
    gradient: Field | None = None
    speed: Field | None = None
    reference: Callable[[], Any] | None = None
    energy: float | None = None
    regularity: float | None = None


@dataclass(frozen=True, eq=False)
class Darcy:
    """The checked data of a problem on its base mesh.

    Attributes:
        doubts: Faults of the data that no refinement removes, and that rule out a guarantee.
    """

    mesh: BaseMesh
    permeability: Field
    source: Field
    body_force: Field
    conditions: tuple[Condition, ...]
    known: Known = Known()
    doubts: tuple[str, ...] = ()

    @property
    def varies(self) -> bool:
        """Whether any datum varies inside a cell."""
        return self.permeability.varies or self.source.varies or self.body_force.varies

    def of_kind(self, *kinds: str) -> list[Condition]:
        """The conditions of the given kinds."""
        return [condition for condition in self.conditions if condition.kind in kinds]

    @cached_property
    def floating(self) -> list[Condition]:
        """The boundaries whose pressure is an unknown constant."""
        return [condition for condition in self.conditions if condition.flow is not None]

    @cached_property
    def pressure_labels(self) -> list[int]:
        return [label for c in self.of_kind("pressure") for label in c.labels]

    def pieces_at(self, conditions: list[Condition]) -> np.ndarray:
        """The connected pieces that have one of these conditions."""
        mesh, labels = self.mesh, [label for c in conditions for label in c.labels]
        return np.unique(mesh.piece[mesh.outer[np.isin(mesh.boundary[mesh.outer], labels).any(1)]])

    @cached_property
    def unanchored(self) -> np.ndarray:
        """The connected pieces in which no condition sets the level of the pressure."""
        anchored = self.pieces_at(self.of_kind("pressure", "transfer"))
        return np.setdiff1d(np.arange(self.mesh.piece.max() + 1), anchored)

    @cached_property
    def fields(self) -> list[Field]:
        """All the data."""
        outer = [field for c in self.conditions for field in (c.value, c.transfer) if field]
        return [self.permeability, self.source, self.body_force, *outer]

    @cached_property
    def unit_torsion(self) -> bool:
        """Whether this is the paper's problem: K = 1, b = 0, f = 1 and p = 0 all round."""
        ones = [field.uniform for field in (self.permeability, self.source)]
        return (
            all(value is not None and value.ndim == 0 and value == 1 for value in ones)
            and self.body_force.zero
            and all(c.kind == "pressure" and c.level == 0 for c in self.conditions)
        )

    def exact_velocity(self, parent: np.ndarray, mapping: Mapping) -> np.ndarray:
        """The velocity of the exact pressure."""
        assert self.known.gradient is not None
        drive = self.body_force.at(parent, mapping) - self.known.gradient.at(parent, mapping)
        return times(self.permeability.at(parent, mapping), drive)

    def boundary_values(
        self, condition: Condition, parent: np.ndarray, mapping: Mapping, normal: np.ndarray
    ) -> np.ndarray:
        """The datum of a condition at points of the facet with the given reference normal."""
        if condition.value is not None:
            return condition.value.at(parent, mapping)
        area = mapping.area_vector(normal)
        return np.asarray(
            dot(self.exact_velocity(parent, mapping), area) / np.sqrt(dot(area, area))
        )

    def bounded_by(self, condition: Condition) -> Field:
        """The field that bounds the size and the variation of a condition's datum."""
        field = condition.value or self.known.speed
        assert field is not None
        return field
