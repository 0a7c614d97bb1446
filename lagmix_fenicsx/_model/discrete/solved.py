"""What a solver hands to the proof: plain fields, with no record of how they were found."""

from dataclasses import dataclass

import numpy as np

from ..._mesh.distributed import Mesh
from ..darcy import Darcy
from .discretisation import Discretisation
from .loads import Loads

# The largest imbalance, relative to the flows, with which a solver may hand over its fields.
ACCEPTED = 1e-10


@dataclass(frozen=True)
class Solved:
    """Both solutions of one problem, as coefficients of the reference bases [cell, function].

    Pressures are relative to the reference pressure of the loads.
    """

    loads: Loads
    pressure_lagrange: np.ndarray
    velocity_mixed: np.ndarray
    pressure_mixed: np.ndarray

    @property
    def discrete(self) -> Discretisation:
        return self.loads.discrete

    @property
    def darcy(self) -> Darcy:
        return self.loads.darcy

    @property
    def mesh(self) -> Mesh:
        return self.loads.mesh
