"""Seeded problems on the unit square or cube, described without regard to how they are stated.

The box has 4 cells along each axis. Its left half is the region LOW and its right half HIGH. It may
hold the block CORE as a conductor, and the inner group SHEET, which a condition makes a cut.
"""

from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np

CELLS_ALONG = 4
LOW, HIGH, CORE = 1, 2, 3
# The side on which coordinate i has the value v is FIRST_SIDE + 2 i + v.
FIRST_SIDE, SHEET, MIDDLE = 11, 21, 22
CONDITIONS = ("pressure", "flux", "sealed", "transfer", "floating")
OUTPUTS = (
    *("flow", "inner flow", "integral", "mean", "point"),
    *("gradient", "min", "max", "conductance", "formula"),
)
PAIRS_OF_OUTPUTS = list(combinations_with_replacement(OUTPUTS, 2))


def region_of(centres, has_core):
    """The region at some points, which are indexed [axis, point]."""
    regions = np.where(centres[0] < 0.5, LOW, HIGH)
    in_core = np.all((centres > 0.25) & (centres < 0.5), axis=0)
    return np.where(in_core & has_core, CORE, regions)


def group_of(corners):
    """The group of a facet whose corners are indexed [axis, corner], or 0."""
    for axis, coordinates in enumerate(corners):
        for end in (0, 1):
            if np.allclose(coordinates, end):
                return FIRST_SIDE + 2 * axis + end
    if np.allclose(corners[0], 0.75) and np.all(np.abs(corners[1:] - 0.5) < 0.26):
        return SHEET
    return MIDDLE if np.allclose(corners[0], 0.5) else 0


@dataclass(eq=False)
class Linear:
    """A datum  constant + slope . x,  times one factor in the region HIGH and one elsewhere."""

    constant: np.ndarray
    slope: np.ndarray
    contrast: float = 1.0
    elsewhere: float = 1.0

    @property
    def jumps(self):
        return self.contrast != self.elsewhere

    @property
    def varies(self):
        return bool(self.slope.any())

    def at(self, x, regions):
        """The values, indexed [component..., point]."""
        values = self.constant[..., None] + self.slope @ x
        return values * np.where(regions == HIGH, self.contrast, self.elsewhere)


def linear(random, dim, low, high, shape=(), chance_to_vary=0.4):
    constant = np.round(random.uniform(low, high, shape), 2)
    slope = np.round(random.uniform(-1, 1, (*shape, dim)), 2) * (high - low) / 10
    return Linear(np.asarray(constant), slope * (random.random() < chance_to_vary))


@dataclass
class Model:
    """A problem. In a body of revolution, the left side lies at `inner_radius`."""

    dim: int
    inner_radius: float | None
    data: dict = field(default_factory=dict)
    conditions: dict = field(default_factory=dict)
    outputs: dict = field(default_factory=dict)

    @property
    def sides(self):
        """The sides of the box, without the axis."""
        return list(range(FIRST_SIDE + (self.inner_radius == 0), FIRST_SIDE + 2 * self.dim))

    def kind_of(self, group):
        return kind_of(self.conditions[group]) if group in self.conditions else None


def kind_of(condition):
    if condition.get("pressure") == "floating":
        return "floating"
    if "flux" in condition and not condition["flux"].constant:
        return "sealed"
    return next(iter(condition))


def _data(random, model):
    dim = model.dim
    permeability = linear(random, dim, 1, 3, chance_to_vary=0.25)
    if random.random() < 0.5:
        root = random.normal(size=(dim, dim))
        tensor = np.round(root @ root.T / 2 + 0.5 * np.eye(dim), 2)
        if model.inner_radius == 0 or random.random() < 0.3:
            tensor = np.diag(np.diag(tensor))
        permeability = Linear(
            tensor * permeability.constant, tensor[..., None] * permeability.slope
        )
    permeability.contrast = float(random.choice([1, 1, 0.1, 30]))
    data = {"permeability": permeability}
    if random.random() < 0.6:
        data["source"] = linear(random, dim, 1, 9)
        data["source"].contrast = float(random.choice([1, 1, 0, -2]))
        if CORE in model.conditions:  # A conductor cannot have a source.
            data["source"].contrast, data["source"].elsewhere = 1.0, 0.0
    if random.random() < 0.35:
        data["body_force"] = linear(random, dim, -2, 2, shape=(dim,))
    return data


def _condition(random, dim, kind):
    if kind == "pressure":
        return {"pressure": linear(random, dim, 2, 6)}
    if kind == "flux":
        return {"flux": linear(random, dim, -3, -0.5)}
    if kind == "sealed":
        return {"flux": linear(random, dim, 0, 0)}
    if kind == "transfer":
        transfer = linear(random, dim, 2, 8, chance_to_vary=0.2)
        return {"transfer": transfer, "ambient": linear(random, dim, 2, 6)}
    return {"pressure": "floating", "flow": round(random.uniform(-1, 1), 2)}


def _conditions(random, model):
    """Several sides share one condition. Sides that touch never have two given pressures."""
    dim, sides = model.dim, random.permutation(model.sides).tolist()
    first = _condition(random, dim, random.choice(["pressure", "transfer"]))
    found = {sides[0]: first}
    for side in sides[1:]:
        kind = random.choice(CONDITIONS)
        condition = _condition(random, dim, kind)
        if random.random() < 0.5:
            condition = found[random.choice(list(found))]
        touching = [found[other] for other in found if (other - 1) // 2 != (side - 1) // 2]
        is_floating = kind_of(condition) == "floating"
        clashes = any("pressure" in other and other is not condition for other in touching)
        if (clashes and "pressure" in condition) or (is_floating and condition in found.values()):
            condition = _condition(random, dim, "sealed")
        found[side] = condition
    if random.random() < 0.4:
        found[SHEET] = _condition(random, dim, random.choice(CONDITIONS))
    if random.random() < 0.3:
        found[CORE] = _condition(random, dim, random.choice(["pressure", "floating"]))
    return found


def _some(random, names):
    return random.permutation(names)[: random.integers(1, 4)].tolist()


def _point(random, model, on_features):
    """A point outside the core and off the cut. It may lie on walls, interfaces or the axis."""
    point = np.round(random.uniform(0.55, 0.7, model.dim), 3)
    point[0] = random.choice([0.13, 0.61, 0.88])
    if model.inner_radius == 0 and random.random() < 0.6:
        point[0] = 0
    elif on_features and random.random() < 0.5:
        point[0] = random.choice([0, 0.5, 1])
        point[1] = random.choice([point[1], 0.75, 1])
    return point


def _output(random, model, kind):
    """A line of outputs, with numbers for groups, and with points and directions as arrays."""
    boundaries = list(model.conditions)
    places = boundaries if random.random() < 0.6 else [LOW, HIGH]
    towards_right = np.eye(model.dim)[0]
    if kind == "inner flow" and CORE in boundaries:  # It has taken a part of MIDDLE.
        return {"flow": [CORE]}
    if kind == "inner flow":
        return {"flow": [SHEET if SHEET in boundaries else MIDDLE], "side": towards_right}
    if kind in ("flow", "formula"):
        return {"flow": _some(random, boundaries)[: len(boundaries) - 1], "squared": kind != "flow"}
    if kind == "conductance":
        ends = [name for name in boundaries if model.kind_of(name) in ("pressure", "transfer")]
        if len(ends) > 1:
            return {"conductance": random.permutation(ends)[:3].tolist()}
        kind = "mean"
    if kind == "gradient":
        along = np.round(random.normal(size=model.dim), 2) + 0.003
        return {"gradient": _point(random, model, on_features=False), "along": along}
    subject = _point(random, model, on_features=True) if kind == "point" else _some(random, places)
    line = {kind: subject}
    if random.random() < 0.3:
        line["of"] = linear(random, model.dim, 1, 3, chance_to_vary=1)
    return line


def model(seed):
    """The seeds go through all pairs of kinds of output in turn."""
    random = np.random.default_rng([seed, 0])
    dim = 3 if random.random() < 0.12 else 2
    is_revolved = dim == 2 and random.random() < 0.3
    found = Model(dim, inner_radius=random.choice([0, 0, 0.5]) if is_revolved else None)
    found.conditions = _conditions(random, found)
    found.data = _data(random, found)
    kinds = PAIRS_OF_OUTPUTS[seed % len(PAIRS_OF_OUTPUTS)]
    found.outputs = {
        name: _output(random, found, kind) for name, kind in zip("ab", kinds, strict=True)
    }
    return found
