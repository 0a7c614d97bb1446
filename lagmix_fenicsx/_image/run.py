"""A request for the effective conductivity of an image, through to its folder and report."""

import math
import numbers
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from .._results.comparison import Output
from .._results.store import life_cycle
from .._results.store.folder import PRIVATE, FolderOptions
from .._study import provenance
from .._system.errors import InputError, flag, shorten
from .._system.notices import note
from .._system.parallel import Comm, collective_errors, on_root
from . import bracket, kernels, spread_arrays, store
from .clusters import percolating
from .plan import Plan, memory_per_rank
from .reading import Described
from .results import ImageInputs, ImageResults, Level, entry_name, entry_names, statement
from .section import section
from .slab import Slab, distribute
from .upper import Vertices

# Receives the lines of progress on every working rank.
type Say = Callable[[str], None]

_SECONDS_BETWEEN_LINES = 15
# Splitting has stalled if it leaves more than this share of a width that is so small already.
_STALLED_SHARE, _STALLED_WIDTH = 0.9, 1e-6


@dataclass(frozen=True, kw_only=True)
class ImageRequest:
    """What is asked of an image. `axes` are the directions, or None for all."""

    axes: str | None = None
    periodic: bool = False
    split: int = 1
    tolerance: float | None = None


@dataclass(frozen=True)
class Prepared:
    """A checked request. Only rank 0 has the image."""

    request: ImageRequest
    source: Described | None
    inputs: ImageInputs
    phase: bracket.Phase | None
    plan: Plan


def prepare(comm: Comm, read: Callable[[], Described], request: ImageRequest) -> Prepared:
    """Read the image on rank 0, and refuse a request that is wrong or that cannot fit."""
    _check(request)
    memory = memory_per_rank(comm)
    sources: list[Described] = []

    def describe() -> tuple[ImageInputs, bracket.Phase | None, Plan]:
        sources.append(read())
        image, inputs = sources[0].image, _inputs(sources[0], request)
        plan = Plan(
            shape=image.shape,
            conducting_share=float(np.mean(image.conducts)),
            arrays=len(image.components),
            kept_directions=len(inputs["axes"]) - 1 if request.periodic else 0,
            ranks=min(comm.size, max(image.shape)),
            memory_per_rank=memory,
        )
        if obstacle := plan.obstacle(request.split):
            remedy = "split less" if request.split > 1 else "crop it"
            raise InputError(
                f"{inputs['name']}: with a split of {request.split}, the grid {obstacle}; "
                f"{remedy}, or use more machines"
            )
        return inputs, bracket.single_phase(image), plan

    inputs, phase, plan = on_root(comm, describe)
    return Prepared(request, sources[0] if sources else None, inputs, phase, plan)


def _check(request: ImageRequest) -> None:
    split, tolerance = request.split, request.tolerance
    if not isinstance(split, numbers.Integral) or split < 1:
        raise InputError(f"{flag('split')}: found {shorten(split)}; give a whole number from 1 on")
    if tolerance is not None and not (isinstance(tolerance, numbers.Real) and 0 < tolerance < 1):
        raise InputError(
            f"{flag('tol')}: found {shorten(tolerance)}; give a share between 0 and 1, such as 0.02"
        )


def _inputs(source: Described, request: ImageRequest) -> ImageInputs:
    """The image and the request, as they are stored."""
    image, notices = source.image, list(source.notices)
    own_axes = image.axes[::-1]
    asked = request.axes.lower().replace(",", "") if isinstance(request.axes, str) else request.axes
    if asked is None or asked == "xyz":
        asked = own_axes
    if not isinstance(asked, str) or not asked or not set(asked) <= set(own_axes):
        raise InputError(
            f"{flag('axes')}: found {shorten(request.axes)}; "
            f"give one or more of the letters {own_axes}"
        )
    if request.periodic and len(set(asked)) > 1:
        notices.append(
            note(
                "Each axis points the way in which its index rises, so y points down in a picture. "
                "That decides the signs of the entries off the diagonal."
            )
        )

    def span(low: float, high: float) -> str:
        return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"

    smallest, largest = image.extremes
    facts = {
        "Voxels": " x ".join(map(str, image.shape[::-1])),
        "Size of a voxel": " x ".join(span(w.min(), w.max()) for w in image.widths[::-1]),
        "Conductivity": f"{span(smallest, largest)}, where it is not 0" if largest else "0",
        "Boundaries": "periodic along every axis"
        if request.periodic
        else "a fixed value on each end of the direction, and no flow through the sides",
    }
    return {
        "name": source.name,
        "title": source.title,
        "author": source.author,
        "project": source.project,
        "digest": image.digest() + ("-periodic" if request.periodic else ""),
        "axes": "".join(sorted(set(asked))),
        "dimension": len(image.shape),
        "periodic": bool(request.periodic),
        "facts": facts,
        "notices": [str(notice) for notice in notices],
        "sha256": source.hashes,
    }


def solve(
    comm: Comm, prepared: Prepared, options: FolderOptions, say: Say = lambda _: None
) -> ImageResults:
    """Solve a request on all ranks. Those for which the image has no layer wait."""
    is_working = comm.rank < prepared.plan.ranks
    workers = MPI.Intracomm(comm.Split(color=int(is_working), key=comm.rank))
    results = None
    # BLAS gets only short vector operations, on which its threads mostly wait for each other.
    with collective_errors(comm, patient=True), threadpool_limits(1):
        if is_working:
            results = _solve_in_folder(workers, prepared, options, say)
    workers.Free()
    shared: ImageResults = comm.bcast(results)
    return shared


def _solve_in_folder(
    comm: Comm, prepared: Prepared, options: FolderOptions, say: Say
) -> ImageResults:
    run, tolerance = provenance.new_run(comm, options.command), prepared.request.tolerance
    new = ImageResults(inputs=prepared.inputs, run=run, tolerance=tolerance and float(tolerance))
    with collective_errors(comm, patient=True):
        kernels.library()
    with life_cycle.taken(
        comm, options, new, earlier=store.earlier, resume=store.resume, save=store.save
    ) as (results, notes):
        for line in notes:
            say(line)
        results = _Run(comm, prepared, results, options.out, say).finish()
        if options.out and options.figures:
            on_root(comm, partial(_report, options.out, results))
    return results


def _report(out: Path, results: ImageResults) -> None:
    from .report import build  # Matplotlib is slow to import.

    build(out, results)


class _Run:
    """The results so far. They are the same on every working rank, and rank 0 stores them."""

    def __init__(
        self, comm: Comm, prepared: Prepared, results: ImageResults, out: Path | None, say: Say
    ):
        self._comm, self._prepared, self._results = comm, prepared, results
        self._out, self._say = out, say
        self._axes = prepared.inputs["axes"]
        # Every rank holds the same results, so they all name the first rank's machine.
        self._provenance = comm.bcast(provenance.computed_here(results.run))

    def finish(self) -> ImageResults:
        """Solve what is missing."""
        request, source = self._prepared.request, self._prepared.source
        voxels = distribute(self._comm, source.image if source else None, request.periodic)
        level = self._level(voxels, int(request.split))
        outcome, advice = "done", ""
        if request.tolerance is not None:
            outcome, advice = self._narrow(voxels, level, request.tolerance)
        self._keep(replace(self._results, outcome=outcome, advice=advice))
        return self._results

    def _narrow(self, voxels: Slab, level: Level, tolerance: float) -> tuple[str, str]:
        """Split further until the tolerance is met. Returns the outcome and any advice."""
        plan = self._prepared.plan
        level = self._results.best or level  # An earlier run may have got further.
        previous_width = math.inf
        while (width := level.relative_half_width(self._axes)) > tolerance:
            if _STALLED_WIDTH > width > _STALLED_SHARE * previous_width:
                return "rounding", "Rounding stops the progress. Ask for a larger tolerance."
            split = plan.next_split(level, width, tolerance)
            if split is None:
                return "memory", (
                    "No split that fits in memory is expected to reach it. The largest that fits "
                    f"is {plan.largest_split()}. Ask for that, or use more machines."
                )
            level, previous_width = self._level(voxels, split), width
        return "reached", ""

    def _level(self, voxels: Slab, split: int) -> Level:
        """Solve the entries that a split lacks, and store each as it ends."""
        phase, periodic = self._prepared.phase, self._prepared.request.periodic
        empty = Level(
            split=split,
            cells=self._prepared.plan.cells(split),
            outputs={"porosity": phase.porosity} if phase else {},
            provenance={"porosity": self._provenance} if phase else {},
        )
        level = next((row for row in self._results.rows if row.split == split), empty)
        wanted = entry_names(self._axes, periodic)
        missing = [name for name in wanted if name not in level.outputs]
        if stored := [name for name in wanted if name in level.outputs]:
            self._say(f"Split {split}: {', '.join(stored)} stored already.")
        if not missing:
            return level

        slab = voxels.refined(split)
        needed = [axis for axis in self._axes if any(axis in name for name in missing)]
        kept: dict[str, bracket.TrialFields] = {}
        for axis in needed:
            level, fields = self._direction(slab, level, axis, is_awaited=axis != needed[-1])
            if fields and periodic:
                kept[axis] = fields
            del fields
        if periodic:
            level = self._couplings(slab, level, kept)
        return level

    def _direction(
        self, slab: Slab, level: Level, name: str, is_awaited: bool
    ) -> tuple[Level, bracket.TrialFields | None]:
        """The level with the conductivity along an axis, and that axis's fields if it conducts."""
        start, out = time.monotonic(), self._out
        axis, key = slab.names.index(name), entry_name(name, name)
        live = percolating(slab, axis)
        checkpoint = out / PRIVATE / f"fields-{level.split}-{name}" if out else None
        if key in level.outputs:
            fields = self._restored(live, axis, checkpoint) if live and checkpoint else None
            if fields or live is None:
                return level, fields

        conductivity, two_point, fields = bracket.ZERO, 0.0, None
        if live is not None:
            progress = self._progress(f"Split {level.split}: solving for {key}")
            conductivity, two_point, fields = bracket.solve_direction(live, axis, progress)
        if fields and checkpoint and slab.periodic and is_awaited:
            spread_arrays.save(self._comm, checkpoint, [fields.pressure, *fields.flux])
        if out:
            plane = section(slab, axis, fields.flux if fields else None)
            on_root(self._comm, lambda: store.save_section(out, name, plane or {}))

        # The two-point value is below the mixed method's, unless a solve has failed.
        has_two_point = two_point <= 1.01 * conductivity.mixed
        answers, plain = {key: conductivity}, {key: two_point}
        phase = self._prepared.phase
        if phase and two_point > 0 and (tortuosity := bracket.tortuosity(phase, conductivity)):
            answers[f"tortuosity_{name}"] = tortuosity
            plain[f"tortuosity_{name}"] = phase.porosity.value * phase.conductivity / two_point
        level = self._with_answers(level, answers, plain if has_two_point else {}, start)
        self._say(f"Split {level.split}: {key} {statement(conductivity)}.")
        return level, fields

    def _restored(self, live: Slab, axis: int, checkpoint: Path) -> bracket.TrialFields | None:
        sizes = [Vertices(live, axis).count, *[math.prod(live.shape)] * live.dim]
        blocks = spread_arrays.load(self._comm, checkpoint, sizes)
        if blocks is None:
            return None
        return bracket.TrialFields(
            axis, blocks[0], [part.reshape(live.shape) for part in blocks[1:]]
        )

    def _couplings(self, slab: Slab, level: Level, kept: dict[str, bracket.TrialFields]) -> Level:
        """The level with the entries off the diagonal."""
        start = time.monotonic()
        live = percolating(slab, next(iter(kept.values())).axis) if len(kept) > 1 else None
        answers = {}
        for first, second in combinations(self._axes, 2):
            name = entry_name(first, second)
            if name in level.outputs:
                continue
            answers[name] = bracket.ZERO  # A semidefinite matrix has it beside a zero diagonal.
            if live and first in kept and second in kept:
                answers[name] = bracket.coupling(live, kept[first], kept[second])
        level = self._with_answers(level, answers, {}, start)
        if self._out and self._comm.rank == 0:
            with suppress(OSError):
                for path in (self._out / PRIVATE).glob(f"fields-{level.split}-*"):
                    path.unlink()
        return level

    def _with_answers(
        self, level: Level, answers: dict[str, Output], two_point: dict[str, float], start: float
    ) -> Level:
        level = replace(
            level,
            seconds=level.seconds + time.monotonic() - start,
            outputs=level.outputs | answers,
            two_point=level.two_point | two_point,
            provenance=level.provenance | dict.fromkeys(answers, self._provenance),
        )
        others = [row for row in self._results.rows if row.split != level.split]
        rows = sorted([*others, level], key=lambda row: row.split)
        self._keep(replace(self._results, rows=tuple(rows)))
        return level

    def _keep(self, results: ImageResults) -> None:
        self._results = results
        if self._out:
            on_root(self._comm, partial(store.save, self._out, results))

    def _progress(self, task: str) -> Callable[[], None]:
        """A function to call after each step of a solve, which shows that the run is alive."""
        start = shown = time.monotonic()
        steps = 0

        def on_step() -> None:
            nonlocal shown, steps
            steps += 1
            if time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
                shown = time.monotonic()
                self._say(f"{task}, at step {steps} after {shown - start:.0f} s.")

        return on_step
