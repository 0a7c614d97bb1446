"""Looking between the quadrature points for narrow features of the data.

No rule sees a spike or a thin barrier that lies between its points. Interval arithmetic on the
formula says where a term might leave the range that the points saw, and those places are halved
until a point shows that it does, or what is left cannot matter. This is a search and no proof.
"""

from functools import cache, reduce
from itertools import product

import numpy as np
import ufl

from .._mesh.cells import Cell
from .._mesh.geometry import chunks
from .._methods.discrete import Discrete
from .._problem.evaluate import evaluate
from .._problem.expression import Scalar
from .._problem.field import Field
from .._problem.intervals import enclose
from .._system.parallel import largest

# The most halvings, and the most pieces of one cell that are followed.
_DEPTH, _BEAM = 24, 8


def hidden(discrete: Discrete, tolerated: float, size: float) -> dict[str, np.ndarray]:
    """By datum, the local cells with an unseen feature that could change the velocity's norm.

    Args:
        discrete: The problem.
        tolerated: The change that does not matter.
        size: That norm.
    """
    darcy, mesh = discrete.darcy, discrete.mesh
    if not darcy.varies and not darcy.boundary_varies:
        return {}
    length, volume = np.linalg.norm(mesh.base.extent), mesh.base.volumes.sum()
    gradient = tolerated / np.sqrt(volume * largest(mesh.comm, discrete.scale))
    velocity = tolerated / np.sqrt(volume * largest(mesh.comm, 1 / discrete.scale))
    share = max(tolerated, 1e-300) / max(size, 1e-300)
    everywhere = np.arange(len(mesh.parent)), None, discrete.variant.data_points
    # The last entry is the height times the width of a feature that is just tolerated.
    searches: list[tuple[str, Field, np.ndarray, int | None, np.ndarray, float]] = [
        ("source", darcy.source, *everywhere, velocity),
        ("permeability", darcy.permeability, *everywhere, share * length),
        ("body force", darcy.body_force, *everywhere, gradient * length),
    ]
    for patch in (*discrete.pressure_patches, *discrete.flux_patches):
        kind, value = patch.condition.kind, patch.condition.value
        harmless = velocity * length if value and kind == "flux" else gradient * length
        if datum := value or darcy.known.gradient:
            where = patch.cells, patch.side, patch.points
            searches.append((f"boundary {kind}", datum, *where, harmless))
    names = ("source", "permeability", "body force", "boundary pressure", "boundary flux")
    found = {name: np.zeros(len(mesh.parent), dtype=bool) for name in names}
    for name, datum, cells, side, points, harmless in searches:
        for row, expression in _formulas(datum):
            members = cells[darcy.mesh.region[mesh.parent[cells]] == row]
            for part in chunks(len(members), 8):
                batch = members[part]
                search = _Search(discrete, batch, expression, name, harmless)
                found[name][batch] |= search.run(side, points)
    return found


def _formulas(datum: Field) -> list[tuple[int, Scalar]]:
    """Each region with each entry that varies. A barrier shows in the reciprocal permeability."""
    found = []
    for row, entries in enumerate(datum.entries if datum.varies else ()):
        listed = list(entries.flat) if isinstance(entries, np.ndarray) else [entries]
        if datum.definite:
            diagonal = listed[:: round(len(listed) ** 0.5) + 1]
            listed = [*diagonal, *(1 / entry for entry in diagonal)]
        found += [(row, entry) for entry in listed if not isinstance(entry, float)]
    return found


def _terms(expression: Scalar) -> list[Scalar]:
    """The summands that vary, so that a large smooth one does not mask a small narrow one."""
    terms, pending = [], [(1.0, expression)]
    while pending:
        factor, top = pending.pop()
        operands: tuple[Scalar, ...] = getattr(top, "ufl_operands", ())
        if isinstance(top, ufl.classes.Sum):
            pending += [(factor, operand) for operand in operands]
        elif isinstance(top, ufl.classes.Product) and isinstance(
            operands[0], ufl.classes.RealValue
        ):
            pending.append((factor * float(operands[0]), operands[1]))
        elif operands:
            terms.append(factor * top)
    return terms


class _Search:
    """One formula on a batch of cells. Pieces are indexed [axis, node, piece]."""

    def __init__(
        self, discrete: Discrete, cells: np.ndarray, expression: Scalar, name: str, harmless: float
    ):
        self._mesh, self._cells, self._name = discrete.mesh, cells, name
        self._whole, self._terms, self._harmless = expression, _terms(expression), harmless

    def run(self, side: int | None, points: np.ndarray) -> np.ndarray:
        """Which cells, or facets on one side of them, hide something from the given points."""
        lattice, halves, probe = _cube(self._mesh.cell, side)
        pieces = self._at(self._cells, lattice)
        harmless = np.full(len(self._cells), self._harmless)
        if self._name == "permeability":
            harmless *= np.abs(evaluate([self._whole], probe @ pieces)[0])
        (low, high), width = self._enclose(pieces)
        suspects = np.flatnonzero(~((high - low).max(axis=0) * width <= harmless))
        found = np.zeros(len(self._cells), dtype=bool)
        for part in chunks(len(suspects), len(points)):
            at = suspects[part]
            seen = evaluate([self._whole, *self._terms], self._at(self._cells[at], points))
            found[at] = self._descend(pieces[..., at], seen, harmless[at], halves, probe)
        return found

    def _descend(
        self,
        pieces: np.ndarray,
        seen: np.ndarray,
        harmless: np.ndarray,
        halves: np.ndarray,
        probe: np.ndarray,
    ) -> np.ndarray:
        # Beyond the outermost points a smooth term passes its sampled range, but not by this much.
        least, most = seen[1:].min(axis=1), seen[1:].max(axis=1)
        floor, ceiling, usual = 2 * least - most, 2 * most - least, seen[0].mean(axis=0)
        owner, found = np.arange(len(usual)), np.zeros(len(usual), dtype=bool)

        def excess(low: np.ndarray, high: np.ndarray) -> np.ndarray:
            return np.asarray(np.fmax(floor[:, owner] - low, high - ceiling[:, owner]).max(axis=0))

        for _ in range(_DEPTH):
            limits, width = self._enclose(pieces)
            possible = excess(*limits) * width / harmless[owner].clip(1e-300)
            best = np.flatnonzero((possible > 1) & ~found[owner])
            best = best[np.lexsort((-possible[best], owner[best]))]
            best = best[np.arange(len(best)) - np.searchsorted(owner[best], owner[best]) < _BEAM]
            if not len(best):
                break
            pieces, owner, width = pieces[..., best], owner[best], width[best]
            values = evaluate([self._whole, *self._terms], probe @ pieces)
            # Singular terms may cancel, as in the source derived from a harmonic pressure.
            shown = np.minimum(excess(values[1:], values[1:]), np.abs(values[0] - usual[owner]))
            found[owner[shown * width > harmless[owner]]] = True
            pieces = np.concatenate([half @ pieces for half in halves], axis=-1)
            owner = np.tile(owner, len(halves))
        return found

    def _at(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.asarray(
            self._mesh.mapping(cells, points).x + self._mesh.base.origin[:, None, None]
        )

    def _enclose(self, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The terms' limits and each piece's width. A pressure spike counts however narrow."""
        low, high = pieces.min(axis=1), pieces.max(axis=1)
        width = (high - low).max(axis=0)
        if self._name == "boundary pressure":
            width = np.ones_like(width)
        return enclose(self._terms, low, high), width


@cache
def _cube(cell: Cell, side: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A cell or facet as a cube, collapsed if it is a simplex, with nodes of the geometry's degree.

    Returns:
        The nodes in the reference cell, the maps from nodes to those of each half, and the map to
        an inner point that no symmetry singles out.
    """
    shape = cell if side is None else cell.facet
    line, ticks = Cell("interval", cell.degree), np.linspace(0, 1, cell.degree + 1)
    lattice = np.array(list(product(ticks, repeat=shape.dim)))
    for axis in range(1, shape.dim) if shape.simplex else ():
        lattice[:, :axis] *= 1 - lattice[:, axis : axis + 1]

    def weights(points: np.ndarray) -> np.ndarray:
        return np.asarray(line.shape(points[:, None])[0][:, np.argsort(line.nodes[:, 0])])

    pairs = product([weights(ticks / 2), weights(ticks / 2 + 0.5)], repeat=shape.dim)
    halves = np.array([reduce(np.kron, factors) for factors in pairs])
    inner = weights(np.array([2**0.5 - 1, 3**-0.5, 5**-0.5][: shape.dim]))
    return lattice if side is None else cell.on_facet(side, lattice), halves, reduce(np.kron, inner)
