"""The fundamental solution G and its derivative, the dipole, as polynomials times powers of rho.

With d = x - x0, and the permeability k A near the pole, both solve div(A grad G) = 0 away from it.
"""

from dataclasses import dataclass
from typing import Final, NamedTuple, Protocol

import numpy as np

from ...._mesh.geometry import dot
from ...._model.fields.pole import Pole

# The logarithm takes the place of the power zero, so that dim - 2 is G's power in 2D as in 3D.
LOGARITHM = 0
# This stands for the power of a term that has no function of rho.
POLYNOMIAL: Final = None


class Term(NamedTuple):
    """A polynomial, times a function of rho or alone.

    Attributes:
        polynomial: Its values, indexed [point, subcell].
        power: Which function of rho multiplies it. A positive power gives rho^-power. `LOGARITHM`
            gives -ln(rho / length), and `POLYNOMIAL` gives none.
        bound, vanishes: Near the pole, the polynomial is at most bound * rho^vanishes.
    """

    polynomial: np.ndarray | float
    power: int | None
    bound: np.ndarray | float
    vanishes: int = 0

    def times(
        self, factor: np.ndarray | float, bound: np.ndarray | float, vanishes: int = 0
    ) -> "Term":
        """The term times another polynomial, which is bounded in the same way."""
        polynomial = self.polynomial * factor
        with np.errstate(invalid="ignore"):  # A term with no bound still vanishes with its factor.
            product = np.where(np.equal(bound, 0), 0.0, self.bound * bound)
        return Term(polynomial, self.power, product, self.vanishes + vanishes)


class Height(NamedTuple):
    """The product d.n on some facets, which is at most curvature * rho^2 if they hold the pole."""

    values: np.ndarray
    curvature: np.ndarray


class Fundamental(Protocol):
    """A singular solution G. Its methods take the offsets d, indexed [axis, point, subcell]."""

    @property
    def powers(self) -> tuple[int, ...]:
        """The powers of rho that its terms have. The first is that of G itself."""

    def potential(self, offset: np.ndarray) -> list[Term]:
        """The function G."""

    def outflow(self, offset: np.ndarray, normal: np.ndarray, height: Height) -> list[Term]:
        """The product -A grad G . n."""

    def antiderivative(self, offset: np.ndarray, height: Height) -> list[Term]:
        """The product V.n, for a field V whose divergence is G."""

    def at(self, offset: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of G and of its gradient."""


@dataclass(frozen=True)
class Monopole:
    """G = strength / rho in 3D, and -strength ln(rho / length) in 2D.

    Attributes:
        ring_radius: In a body of revolution, the radius r0 of a pole that is off the axis. Then
            `antiderivative` is for the weight r / r0.
    """

    pole: Pole
    strength: float
    ring_radius: float | None = None

    @property
    def powers(self) -> tuple[int, ...]:
        return self.pole.dim - 2, self.pole.dim

    def potential(self, offset: np.ndarray) -> list[Term]:
        return [Term(self.strength, power=self.pole.dim - 2, bound=self.strength)]

    def outflow(self, offset: np.ndarray, normal: np.ndarray, height: Height) -> list[Term]:
        term = Term(self.strength, power=self.pole.dim, bound=self.strength)
        return [term.times(height.values, height.curvature, vanishes=2)]

    def antiderivative(self, offset: np.ndarray, height: Height) -> list[Term]:
        (potential,) = self.potential(offset)
        constant = Term(self.strength, power=POLYNOMIAL, bound=self.strength)
        terms = [potential.times(1 / 2, 1 / 2)]
        if self.pole.dim == 2:
            terms.append(constant.times(1 / 4, 1 / 4))
        if self.ring_radius:
            growth = offset[0] / self.ring_radius
            bound = self.pole.stretch / self.ring_radius
            terms += [potential.times(growth / 3, bound, 1), constant.times(growth / 9, bound, 1)]
        return [term.times(height.values, height.curvature, vanishes=2) for term in terms]

    def at(self, offset: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pole = self.pole
        direction = np.tensordot(np.linalg.inv(pole.tensor), offset, axes=1)
        value = self.strength * pole.radial(pole.dim - 2, distance)
        return value, -self.strength * direction / distance**pole.dim


@dataclass(frozen=True)
class Dipole:
    """G = moment . d / rho^dim. No facet that holds its pole is ever integrated over."""

    pole: Pole
    moment: np.ndarray

    @property
    def powers(self) -> tuple[int, ...]:
        return self.pole.dim, self.pole.dim + 2

    def potential(self, offset: np.ndarray) -> list[Term]:
        bound = float(np.linalg.norm(self.moment)) * self.pole.stretch
        return [Term(dot(self.moment, offset), power=self.pole.dim, bound=bound, vanishes=1)]

    def outflow(self, offset: np.ndarray, normal: np.ndarray, height: Height) -> list[Term]:
        dim = self.pole.dim
        return [
            Term(-dot(self.pole.tensor @ self.moment, normal), power=dim, bound=np.inf),
            Term(dim * dot(self.moment, offset) * height.values, power=dim + 2, bound=np.inf),
        ]

    def antiderivative(self, offset: np.ndarray, height: Height) -> list[Term]:
        return [term.times(height.values, np.inf) for term in self.potential(offset)]

    def at(self, offset: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pole = self.pole
        direction = np.tensordot(np.linalg.inv(pole.tensor), offset, axes=1)
        value = dot(self.moment, offset) / distance**pole.dim
        moment = self.moment.reshape(-1, *[1] * distance.ndim)
        return value, moment / distance**pole.dim - pole.dim * value * direction / distance**2
