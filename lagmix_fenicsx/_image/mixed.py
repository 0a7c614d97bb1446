"""Finding a good flux for the lower bound. No bound depends on how well this succeeds.

The two-point scheme on cells comes first. A few steps on the mixed method's own operator follow,
and the two-point scheme then removes the imbalances that are left.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from .lower import FaceFlows, imbalances, resistance, worst_path
from .multigrid import Operator
from .network import MOST_RESTARTS, RESTART_BELOW, Iteration, Network, Stopping
from .resistors import GROUND, Resistors
from .slab import Slab, layer, snap

# The exact energy is the two-point scheme's times 1 - t, with t between 0 and 2/3. With these
# factors, 1 + a t (1 + b t) is within 5 % of 1 / (1 - t), and the bound loses the square of that.
_INVERSE_SERIES = 0.26, 14.7
# Beyond this ratio of conductances, a matrix's rounded diagonal hides too much of the weakest.
_CONTRAST_OF_MATRIX = 1e7


class Mixed:
    """The method for a unit drop along an axis. The drop is added across the last faces."""

    def __init__(self, slab: Slab, axis: int):
        self._slab, self._axis = slab, axis
        is_electrode = np.zeros(slab.shape, dtype=bool)
        if not slab.periodic and slab.holds(axis, -1):
            is_electrode[layer(axis, -1)] = True
        conducts = np.logical_or.reduce([part > 0 for part in slab.conductivity])
        self._cells = np.flatnonzero(conducts)

        # A link is the conductance from one cell's centre to the next, and 0 at a closed face.
        self._links = []
        for other in range(slab.dim):
            passes = slab.along(other) > 0
            if other == axis:
                passes |= is_electrode
            is_open = slab.with_next(np.logical_and, passes, other)
            in_series = slab.with_next(np.add, resistance(slab, other), other)
            self._links.append(np.divide(2, in_series, out=np.zeros(slab.shape), where=is_open))

    def solve(self, effort: Stopping) -> tuple[FaceFlows, float]:
        """A snapped flux of nearly the least energy, and the two-point scheme's conductance."""
        slab = self._slab
        widths = slab.widths[self._axis]
        linear = 1 - (np.cumsum(widths) - widths / 2) / widths.sum()
        guess = slab.spread(linear, self._axis, empty=0.0)

        with Network(slab.comm, len(self._cells), self._resistors()) as network:
            pressure = np.broadcast_to(guess, slab.shape).take(self._cells)
            two_point = self._method(two_point=True)
            apply = network.operator(two_point if self._has_high_contrast() else None)
            # The two-point value is shown too, so it gets one more digit.
            finer = replace(effort, tolerance=effort.tolerance / 10)
            conductance = network.minimise(two_point, pressure, finer, apply)

            network.minimise(self._method(two_point=False), pressure, effort)
            field = self._field(pressure)
            flux = [self._flux(field, a, driven=True, two_point=False)[0] for a in range(slab.dim)]
            del field, pressure
            self._balance(network, apply, flux, conductance, effort)
        return flux, conductance

    def _resistors(self) -> Iterator[Resistors]:
        slab, count = self._slab, len(self._cells)
        own = np.arange(count, dtype=np.int32) + (slab.comm.scan(count) - count)
        numbers = np.full(slab.shape, GROUND, dtype=np.int32)
        numbers.put(self._cells, own)
        for axis, links in enumerate(self._links):
            faces = np.flatnonzero(links)
            following = slab.neighbours(numbers, axis, side=1)
            yield Resistors(numbers.take(faces), following.take(faces), links.take(faces))

    def _has_high_contrast(self) -> bool:
        comm = self._slab.comm
        weakest = min(part.min(where=part > 0, initial=math.inf) for part in self._links)
        strongest = max(part.max() for part in self._links)
        contrast = comm.allreduce(strongest, MPI.MAX) / comm.allreduce(weakest, MPI.MIN)
        return bool(contrast > _CONTRAST_OF_MATRIX)

    def _field(self, pressure: np.ndarray) -> np.ndarray:
        """The pressure in every cell. It is 0 in the electrodes."""
        field = np.zeros(self._slab.shape)
        field.reshape(-1)[self._cells] = pressure
        return field

    def _flux(
        self, field: np.ndarray, axis: int, *, driven: bool, two_point: bool
    ) -> tuple[np.ndarray, float]:
        """The flux through each face across an axis, and this rank's sum of flux times drop.

        That is the two-point flux, or else nearly the mixed method's. The exact one would need a
        tridiagonal solve along each line, through all ranks.
        """
        slab, links = self._slab, self._links[axis]
        drop = slab.with_next(np.subtract, field, axis)
        if driven and axis == self._axis and slab.holds(axis, -1):
            drop[layer(axis, -1)] += 1
        flux = links * drop
        if not two_point:
            resistances = resistance(slab, axis)  # Keeping these would set the peak of memory.
            for factor in reversed(_INVERSE_SERIES):
                flux = slab.with_previous(np.subtract, flux, axis)
                flux *= resistances
                flux = slab.with_next(np.subtract, flux, axis)
                flux *= factor / 6
                flux += drop
                flux *= links
        return flux, float(np.vdot(drop, flux))

    def _method(self, two_point: bool) -> Iteration:
        def outflow(pressure: np.ndarray, driven: bool) -> tuple[np.ndarray, float]:
            field, result, energy = self._field(pressure), np.zeros(len(pressure)), 0.0
            for axis in range(self._slab.dim):
                flux, part = self._flux(field, axis, driven=driven, two_point=two_point)
                result += self._slab.with_previous(np.subtract, flux, axis).take(self._cells)
                energy += part
                del flux
            return result, energy

        return outflow

    def _balance(
        self, network: Network, apply: Operator, flux: FaceFlows, flow: float, effort: Stopping
    ) -> None:
        """Add two-point fluxes until the imbalances cost little, and leave the flux snapped.

        Correcting the flux, and not the pressure, keeps the digits that a good conductor needs.
        """
        slab = self._slab
        crossings, path_resistance = worst_path(slab)
        price = crossings[self._axis] + math.sqrt(path_resistance * flow)
        # About half of the imbalances' sum is lost flow, and a bound loses twice its share.
        target = effort.tolerance * flow / price

        def size(residual: np.ndarray) -> float:
            return slab.total(np.abs(residual).sum())

        snap(slab, flux)
        previous = math.inf
        for _ in range(MOST_RESTARTS):
            residual = -imbalances(slab, self._axis, flux).take(self._cells)
            first = size(residual)
            if first <= target or first > previous / 2:
                break
            previous = first
            correction = np.zeros_like(residual)
            for _ in network.steps(apply, correction, residual, effort):
                if size(residual) <= max(0.9 * target, RESTART_BELOW * first):
                    break
            field = self._field(correction)
            for axis in range(slab.dim):
                flux[axis] += self._flux(field, axis, driven=False, two_point=True)[0]
            del field
            snap(slab, flux)
