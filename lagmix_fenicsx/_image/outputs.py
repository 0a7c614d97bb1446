"""The named answers: entries of the tensor, porosity and tortuosity."""

import math
import sys
from dataclasses import dataclass

from .._results.output import Output
from .image import Image
from .results import NO_PATH, VOXEL_SHAPE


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
