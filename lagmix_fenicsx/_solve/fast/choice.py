"""Whether a condensed system is factorised, or solved by multigrid. No guarantee depends on it."""

from dataclasses import dataclass

import numpy as np

from ..._model.discrete.discretisation import Discretisation
from ..._system.parallel import largest
from ..petsc import needles
from ..petsc.linear import MAX_ITERATIONS, user_chose
from .skeleton import Skeleton

# By dimension: the largest system on which Cholesky beats multigrid; the largest on which it
# takes over when multigrid is slow, as on stretched cells; and the iterations that count as slow.
_CHOLESKY_FIRST = {2: 50_000, 3: 20_000}
_CHOLESKY_SECOND = {2: 6_000_000, 3: 400_000}
_SLOW = {2: 50, 3: 400}
# With n loads, the first of those sizes grows like n to this power. Multigrid's work is n N, and a
# factorisation's is N^1.5 in 2D, which gives 2. In 3D it is N^2, which would give at most 1.
_GAIN_FROM_LOADS = {2: 2, 3: 0.7}
# On triangles, multigrid would prove slow beyond this ratio of diagonal entries.
_CONTRAST = 1e5
# Below this contrast and stretch, multigrid in 2D need not look for weak couplings.
_EVEN = 6
# On tetrahedra, Cholesky beats multigrid if needles hold this share of the unknowns.
_NEEDLES = 0.2
# On a system this small the coarse level may be singular, so even "iterative" may turn to Cholesky.
_TINY = 400


@dataclass(frozen=True)
class Demand:
    """What is asked of the solvers.

    Attributes:
        solver: "auto", "iterative" or "direct".
        problems: How many loads are expected. A factorisation pays off sooner with several.
        residual: The imbalance to aim for, relative to the outflows.
    """

    solver: str
    problems: int
    residual: float


@dataclass(frozen=True)
class Choice:
    """How a system is solved.

    Attributes:
        iterates: Whether multigrid is tried first.
        may_factor: Whether Cholesky takes over after so many iterations, the `patience`.
        even: Whether multigrid need not look for weak couplings.
        needle_rows: The rows that are solved exactly in each iteration.
    """

    iterates: bool
    may_factor: bool
    patience: int
    even: bool
    needle_rows: np.ndarray | None


def choose(discrete: Discretisation, skeleton: Skeleton, demand: Demand, contrast: float) -> Choice:
    """The solver for a system whose diagonal entries have this ratio. This is collective."""
    dim, size = discrete.mesh.cell.dim, skeleton.comm.allreduce(len(skeleton.free))
    must_iterate = demand.solver == "iterative"
    if must_iterate:
        factor_first, factor_if_slow = -1.0, _TINY
    else:
        factor_if_slow = _CHOLESKY_SECOND[dim]
        gain = (demand.problems + len(skeleton.floating)) ** _GAIN_FROM_LOADS[dim]
        factor_first = min(_CHOLESKY_FIRST[dim] * gain, factor_if_slow)
    needle_rows = needles.rows(discrete, skeleton) if size > factor_first else None
    if not must_iterate and _defeats_multigrid(discrete, size, contrast, needle_rows):
        factor_first = factor_if_slow
    iterates = size > factor_first
    may_factor = iterates and size <= factor_if_slow and not user_chose()
    return Choice(
        iterates=iterates,
        may_factor=may_factor,
        patience=_SLOW[dim] if may_factor else MAX_ITERATIONS,
        even=dim == 2 and iterates and contrast < _EVEN and _stretch(discrete) < _EVEN,
        needle_rows=needle_rows,
    )


def _stretch(discrete: Discretisation) -> float:
    """The largest ratio of a cell's squared diameter to its area, or infinity if K is a tensor."""
    k = discrete.operator.permeability
    if (k.entries if k.table is None else k.table).ndim > 1:
        return np.inf
    return largest(discrete.mesh.comm, discrete.mesh.diameters**2 / discrete.volume)


def _defeats_multigrid(
    discrete: Discretisation, size: int, contrast: float, needle_rows: np.ndarray | None
) -> bool:
    """Whether multigrid would prove slow, so that it is better to factorise at once."""
    mesh = discrete.mesh
    if mesh.cell.dim == 2:
        return mesh.cell.simplex and contrast > _CONTRAST
    return needle_rows is not None and mesh.comm.allreduce(len(needle_rows)) > _NEEDLES * size
