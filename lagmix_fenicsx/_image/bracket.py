"""From the two fields of each direction to the answers: conductivities, porosity and tortuosity."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._results.comparison import Output
from . import lower
from .image import Image
from .mixed import Mixed
from .network import Stopping
from .results import NO_PATH, VOXEL_SHAPE
from .slab import Slab, allowance
from .upper import Lagrange

# The first tolerance suits intervals of some per cent, as real images give. The solves are repeated
# with the next one while the interval is narrower than this many tolerances.
TOLERANCES = (2e-4, 1e-7, 1e-12)
_NARROW = 50


@dataclass(frozen=True)
class TrialFields:
    """The snapped pressure and flux for a unit drop along an axis."""

    axis: int
    pressure: np.ndarray
    flux: lower.FaceFlows


def solve_direction(
    slab: Slab, axis: int, on_step: Callable[[], None] = lambda: None
) -> tuple[Output, float, TrialFields]:
    """The conductivity along an axis that percolates, its two-point value, and the fields."""
    for tolerance in TOLERANCES[:-1]:
        output, two_point, fields = solve_with(slab, axis, Stopping(tolerance, on_step=on_step))
        if output.lagrange - output.mixed > _NARROW * tolerance * output.lagrange:
            return output, two_point, fields
        del fields
    return solve_with(slab, axis, Stopping(TOLERANCES[-1], on_step=on_step))


def solve_with(slab: Slab, axis: int, effort: Stopping) -> tuple[Output, float, TrialFields]:
    """One solve by each method, and the interval that their fields prove."""
    scale = _conductivity_per_conductance(slab, axis, axis)
    method = Lagrange(slab, axis)
    pressure = method.solve(effort)
    lagrange = scale * method.energy_product((axis, pressure), (axis, pressure))
    del method

    flux, two_point = Mixed(slab, axis).solve(effort)
    mixed = scale * lower.certify(slab, axis, flux).lower_bound(axis)
    output = enclosed(
        lower=mixed * (1 - allowance(slab)),
        upper=lagrange * (1 + allowance(slab)),
        lagrange=lagrange,
        mixed=mixed,
    )
    return output, scale * two_point, TrialFields(axis, pressure, flux)


def coupling(slab: Slab, first: TrialFields, second: TrialFields) -> Output:
    """An entry off the diagonal of a periodic cell's tensor.

    The pressures give a matrix U and the fluxes a matrix L, with L <= C <= U for the true matrix C
    of conductances. So C_ij is within sqrt((U - L)_ii (U - L)_jj) / 2 of the mean of U_ij and L_ij.
    """
    rounding = allowance(slab)
    method = Lagrange(slab, first.axis)
    pressures = [(fields.axis, fields.pressure) for fields in (first, second)]
    energies = [method.energy_product(own, own) * (1 + rounding) for own in pressures]
    above = method.energy_product(*pressures)
    above_error = rounding * math.sqrt(energies[0]) * math.sqrt(energies[1])

    one, other = (lower.certify(slab, fields.axis, fields.flux) for fields in (first, second))
    cross_flows = one.flows[second.axis], other.flows[first.axis]
    below = sum(cross_flows) - lower.energy_product(slab, first.flux, second.flux)
    below_error = (
        one.flow_errors[second.axis]
        + other.flow_errors[first.axis]
        + one.distance * (other.norm + other.distance)
        + other.distance * one.norm
        + rounding * (one.norm * other.norm + abs(cross_flows[0]) + abs(cross_flows[1]))
    )

    gaps = (
        _gap(energies[0], one, first.axis, rounding),
        _gap(energies[1], other, second.axis, rounding),
    )
    middle = (above + below) / 2
    radius = (math.sqrt(gaps[0]) * math.sqrt(gaps[1]) + above_error + below_error) / 2
    radius += rounding * (radius + abs(middle))
    scale = _conductivity_per_conductance(slab, first.axis, second.axis)
    return enclosed(
        lower=scale * (middle - radius),
        upper=scale * (middle + radius),
        lagrange=scale * above,
        mixed=scale * below,
    )


def _gap(pressure_energy: float, flux: lower.Balanced, axis: int, rounding: float) -> float:
    """A bound on the entry of U - L on the diagonal."""
    flow = flux.flows[axis] - flux.flow_errors[axis]
    energies = pressure_energy + (flux.norm + flux.distance) ** 2
    return energies - 2 * flow + rounding * (energies + 2 * abs(flow))


def _conductivity_per_conductance(slab: Slab, first: int, second: int) -> float:
    lengths = [math.fsum(widths) for widths in slab.widths]
    return slab.unit * lengths[first] * lengths[second] / math.prod(lengths)


@dataclass(frozen=True)
class Phase:
    """The only phase that conducts, with its share of the volume."""

    conductivity: float
    porosity: Output


def enclosed(lower: float, upper: float, *, lagrange: float, mixed: float) -> Output:
    """A guaranteed answer, with each method's own value."""
    return Output(
        value=(lower + upper) / 2,
        lower=lower,
        upper=upper,
        guaranteed=True,
        note=VOXEL_SHAPE,
        lagrange=lagrange,
        mixed=mixed,
    )


ZERO = Output(
    value=0.0, lower=0.0, upper=0.0, guaranteed=True, note=NO_PATH, lagrange=0.0, mixed=0.0
)


def single_phase(image: Image) -> Phase | None:
    """The conducting phase, if there is just one and it is isotropic. Closed pores count too."""
    smallest, largest = image.extremes
    if len(image.components) > 1 or smallest != largest:
        return None
    share = image.conducting_share()
    # Along each axis there are two sums: one for the length, and one for the share.
    error = share * (2 * sum(image.shape) + 10) * sys.float_info.epsilon
    porosity = enclosed(share - error, min(share + error, 1.0), lagrange=share, mixed=share)
    return Phase(conductivity=largest, porosity=porosity)


def tortuosity(phase: Phase, conductivity: Output) -> Output | None:
    """Porosity times the phase's conductivity, over the effective one. None if it has no bound."""
    porosity = phase.porosity
    if not (conductivity.lower and conductivity.upper and porosity.lower and porosity.upper):
        return None
    rounding = 4 * sys.float_info.epsilon
    upper = porosity.upper * (phase.conductivity / conductivity.lower) * (1 + rounding)
    if not math.isfinite(upper):
        return None
    return enclosed(
        porosity.lower * (phase.conductivity / conductivity.upper) * (1 - rounding),
        upper,
        lagrange=porosity.value * phase.conductivity / conductivity.lagrange,
        mixed=porosity.value * phase.conductivity / conductivity.mixed,
    )
