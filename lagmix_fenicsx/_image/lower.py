"""The lower bound: the flow and the exact energy of a Raviart-Thomas field.

The field is given by its flux through each face. In a cell of resistance R along an axis, with
the fluxes a and b through its two faces across that axis,

    energy = R ((a + b)² / 4 + (a - b)² / 12).

In a grid that is not periodic, the empty layer at the end of the flow's axis stands for both
electrodes. Its next faces are the inlet, and its previous faces the outlet.
"""

import math
from dataclasses import dataclass

import numpy as np

from .slab import Slab, allowance, layer

type FaceFlows = list[np.ndarray]


@dataclass(frozen=True)
class Balanced:
    """What is proved about a field that has no sources and is close to a computed one.

    Attributes:
        flows: The computed field's flow through the end of each axis.
        flow_errors: Bounds on the differences of the two fields' flows.
        norm: A bound on the root of the computed field's energy.
        distance: A bound on the root of the energy of the two fields' difference.
    """

    flows: list[float]
    flow_errors: list[float]
    norm: float
    distance: float

    def lower_bound(self, axis: int) -> float:
        """The conductance along an axis is at least the flow squared, over the energy."""
        flow = self.flows[axis] - self.flow_errors[axis]
        return (flow / (self.norm + self.distance)) ** 2 if flow > 0 else 0.0


def energy_product(slab: Slab, first: FaceFlows, second: FaceFlows) -> float:
    """The integral of u . v / K."""
    product = 0.0
    for axis in range(slab.dim):
        resistances = resistance(slab, axis)
        for operation, divisor in ((np.add, 4), (np.subtract, 12)):
            own = slab.with_previous(operation, first[axis], axis)
            other = own if second is first else slab.with_previous(operation, second[axis], axis)
            product += float(np.vdot(resistances * own, other)) / divisor
    return slab.total(product)


def certify(slab: Slab, axis: int, flux: FaceFlows) -> Balanced:
    """Pay for the imbalances and the rounding of a snapped flux, which is 0 on closed faces."""
    rounding = allowance(slab)
    imbalance = imbalances(slab, axis, flux)
    # This much flow vanishes in cells. In a periodic cell, just as much appears in others.
    lost = -slab.total(np.minimum(imbalance, 0).sum()) * (1 + rounding)
    crossings, path_resistance = worst_path(slab)

    flows, flow_errors = [], []
    for other in range(slab.dim):
        end_face = flux[other][layer(other, -1)] if slab.holds(other, -1) else np.zeros(0)
        flows.append(slab.total(end_face.sum()))
        flow_errors.append(lost * crossings[other] + rounding * slab.total(np.abs(end_face).sum()))
    return Balanced(
        flows=flows,
        flow_errors=flow_errors,
        norm=math.sqrt(energy_product(slab, flux, flux)) * (1 + rounding),
        distance=lost * math.sqrt(path_resistance) * (1 + rounding),
    )


def worst_path(slab: Slab) -> tuple[list[float], float]:
    """The price of a unit of lost flow: in the flow along each axis, and in energy.

    Between electrodes the true pressure lies in [0, 1], so the loss only comes off the flow. In a
    periodic cell it is carried back along some path, which passes each cell and face at most once.
    """
    if not slab.periodic:
        return [1.0] * slab.dim, 0.0
    crossings = [float(slab.cells // len(widths)) for widths in slab.widths]
    return crossings, slab.total(sum(resistance(slab, axis).sum() for axis in range(slab.dim)))


def resistance(slab: Slab, axis: int) -> np.ndarray:
    """Each cell's resistance along an axis, and 0 where it does not conduct."""
    conductance = slab.conductance(axis)
    return np.divide(1, conductance, out=conductance, where=conductance > 0)


def imbalances(slab: Slab, axis: int, flux: FaceFlows) -> np.ndarray:
    """Each cell's net outflow. It is exact for a snapped flux."""
    result = np.zeros(slab.shape)
    for other in range(slab.dim):
        result += slab.with_previous(np.subtract, flux[other], other)
    if not slab.periodic and slab.holds(axis, -1):
        result[layer(axis, -1)] = 0
    return result
