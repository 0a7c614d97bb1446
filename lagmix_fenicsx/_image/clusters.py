"""Which cells can carry a current through the image. Only faces connect cells."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .slab import Slab, layer


def percolating(slab: Slab, axis: int) -> Slab | None:
    """The slab without the clusters that carry no current, or None if none does along the axis.

    A cluster carries current if it joins the two ends of the axis or, in a periodic cell, if it
    joins a copy of itself. A periodic cell keeps the same clusters for every axis.
    """
    labels, count = _local_labels(slab)
    offset = slab.comm.scan(count) - count

    def shared(local: np.ndarray) -> np.ndarray:
        """Labels that are distinct over all ranks."""
        return local.astype(np.int64) + offset

    joints = [
        joint for part in slab.comm.allgather(_joints(slab, labels, offset)) for joint in part
    ]
    cluster_of, windings = _join(joints, slab.dim)
    if slab.periodic:
        live = set(windings)
        if not any(axis in axes for axes in windings.values()):
            return None
    else:
        ends = []
        for index in (0, -2):
            end = layer(axis, index)
            touching = []
            if slab.holds(axis, index):
                touching = shared(np.unique(labels[end][slab.along(axis)[end] > 0])).tolist()
            everywhere = (label for part in slab.comm.allgather(touching) for label in part)
            ends.append({cluster_of.get(label, label) for label in everywhere})
        live = ends[0] & ends[1]
        if not live:
            return None

    live |= {label for label, cluster in cluster_of.items() if cluster in live}
    is_kept = np.isin(shared(np.arange(count + 1)), list(live))[labels]
    return replace(slab, conductivity=tuple(part * is_kept for part in slab.conductivity))


def _local_labels(slab: Slab) -> tuple[np.ndarray, int]:
    """This rank's clusters, numbered from 1, without any wrapping. Empty cells get 0."""
    conducts = [part > 0 for part in slab.conductivity]
    if all(np.array_equal(mask, conducts[0]) for mask in conducts[1:]):
        labels, count = ndimage.label(conducts[0])
        return labels, count

    # Some cells conduct along only some axes. So label a grid that has an entry for each face too.
    doubled = np.zeros([2 * size - 1 for size in slab.shape], dtype=bool)
    cells = (slice(None, None, 2),) * slab.dim
    doubled[cells] = np.logical_or.reduce(conducts)
    for axis, mask in enumerate(conducts):
        faces = (*cells[:axis], slice(1, None, 2), *cells[axis + 1 :])
        doubled[faces] = np.delete(mask, -1, axis) & np.delete(mask, 0, axis)
    labels, count = ndimage.label(doubled)
    return labels[cells].copy(), count


def _joints(slab: Slab, labels: np.ndarray, offset: int) -> list[tuple[int, int, int | None]]:
    """Pairs of labels that meet beyond the last layers, with the axis if the grid wraps there."""
    joints: list[tuple[int, int, int | None]] = []
    for axis in range(slab.dim):
        outer_labels = np.take(labels, [0, -1], axis).astype(np.int64)
        outer_conducts = np.take(slab.along(axis), [0, -1], axis) > 0
        outer = np.where(outer_conducts, outer_labels + offset, 0)
        here, there = outer[layer(axis, -1)], slab.beyond(outer, axis, side=1)
        is_open = (here > 0) & (there > 0)
        pairs = set(zip(here[is_open].tolist(), there[is_open].tolist(), strict=True))
        wraps = axis if slab.holds(axis, -1) else None
        joints += [(first, second, wraps) for first, second in pairs]
    return joints


def _join(
    joints: list[tuple[int, int, int | None]], dim: int
) -> tuple[dict[int, int], dict[int, set[int]]]:
    """Each joined label's cluster, and the axes along which a cluster reaches a copy of itself."""
    steps = defaultdict(list)
    for first, second, wraps in joints:
        step = tuple(int(axis == wraps) for axis in range(dim))
        steps[first].append((second, step))
        steps[second].append((first, tuple(-part for part in step)))

    cluster_of: dict[int, int] = {}
    copy_of: dict[int, tuple[int, ...]] = {}  # The copy of the cell in which a label was reached.
    windings: dict[int, set[int]] = {}
    for root in sorted(steps):
        if root in cluster_of:
            continue
        cluster_of[root], copy_of[root] = root, (0,) * dim
        waiting = [root]
        while waiting:
            label = waiting.pop()
            for other, step in steps[label]:
                copy = tuple(a + b for a, b in zip(copy_of[label], step, strict=True))
                if other not in cluster_of:
                    cluster_of[other], copy_of[other] = root, copy
                    waiting.append(other)
                elif copy != copy_of[other]:
                    axes = {axis for axis in range(dim) if copy[axis] != copy_of[other][axis]}
                    windings.setdefault(root, set()).update(axes)
    return cluster_of, windings
