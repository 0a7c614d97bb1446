"""The output `conductance`: the matrix of flows between some boundaries.

L[a,b] is the flow out through b when the pressure or ambient value of a is 1 and all other data are
zero. That problem is the adjoint of the flow through a, so n boundaries take n solves.
"""

from dataclasses import replace
from itertools import combinations, product

from ..._model.darcy import Darcy
from ..._model.integrate import Integral
from ..._system.errors import InputError
from . import flow, formula
from .goal import Goal, Request
from .selection import names_of, select


def read(request: Request, darcy: Darcy) -> list[Goal]:
    """The goals for a line such as  L = { conductance = ["alpha", "beta", "gamma"] }."""
    names = names_of(request.subject)
    if len(names) < 2:
        raise InputError('give a list of at least two boundaries, such as ["inside", "outside"]')
    labels = [_labels(name, darcy) for name in names]
    for first, second in combinations(range(len(names)), 2):
        if not set(labels[first]).isdisjoint(labels[second]):
            raise InputError(f"{names[first]!r} and {names[second]!r} overlap; name each part once")

    goals: list[Goal] = []
    for row, column in product(range(len(names)), repeat=2):
        source, target = names[row], names[column]
        entry = replace(request, name=f"{request.name}[{source},{target}]")
        description = f"the outflow through {target} for a unit {{pressure}} on {source} alone"
        if row > column:  # The matrix is symmetric.
            mirror = f"{request.name}[{target},{source}]"
            goals.append(formula.copy_of(mirror, entry, description))
            continue
        goal = flow.through(entry, darcy, labels[column], description)
        driven_by = flow.adjoint_of_flow(darcy, labels[row]).problem
        goals.append(replace(goal, driven_by=driven_by, driving=labels[row], known=Integral()))
    return goals


def _labels(name: str, darcy: Darcy) -> tuple[int, ...]:
    selection = select(name, darcy.mesh, side=None, with_regions=False)
    driven = all(darcy.condition_at(label).fixes_level for label in selection.labels)
    if selection.inner is not None or not selection.labels or not driven:
        raise InputError(
            f"{name!r} has no given pressure or ambient value that could be set to 1; give all of "
            "it a pressure, a transfer or a resistance"
        )
    return selection.labels
