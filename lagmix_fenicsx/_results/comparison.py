"""The numbers of one case. This module imports nothing heavy."""

from dataclasses import dataclass, field
from html import escape
from typing import Any

from .digits import interval, upward
from .output import Output
from .provenance import Provenance

METHODS = ("lagrange", "mixed")


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison:
    """Both methods on one mesh at one order: a row of `results.csv`.

    Norms are absolute, velocity norms are weighted by 1/K, and None stands for unknown.
    docs/results.md defines every attribute.
    """

    order: int
    refinements: int
    cells: int
    h: float
    dofs_lagrange: int
    dofs_mixed: int
    pressure_difference: float
    velocity_difference: float
    error_bound: float
    bound_guaranteed: bool
    energy_lagrange: float
    energy_mixed: float
    pressure_error_lagrange: float | None = None
    pressure_error_mixed: float | None = None
    velocity_error_lagrange: float | None = None
    velocity_error_mixed: float | None = None
    mass_defect_lagrange: float
    mass_defect_mixed: float
    seconds_lagrange: float
    seconds_mixed: float
    pressure_error_postprocessed: float | None = None
    energy_lower: float | None = None
    energy_upper: float | None = None
    pressure_norm: float
    velocity_norm: float
    bound_note: str = ""
    bound_terms: dict[str, float] = field(default_factory=dict)
    boundary_flows: dict[str, dict[str, float]] = field(default_factory=dict)
    solver: dict[str, Any] = field(default_factory=dict)
    paper: dict[str, float] | None = None
    outputs: dict[str, Output] = field(default_factory=dict)
    shape: str = ""
    shape_effect: float = 0.0
    gap: float = 0.0
    provenance: Provenance = field(default_factory=Provenance, compare=False)

    def _facts(self) -> list[tuple[str, str]]:
        status = "guaranteed" if self.bound_guaranteed else f"an estimate: {self.bound_note}"
        facts = [
            ("order, refinements", f"{self.order}, {self.refinements}"),
            ("cells", f"{self.cells:,}"),
            ("unknowns", f"{self.dofs_lagrange:,} Lagrange, {self.dofs_mixed:,} mixed"),
            ("error bound", f"{upward(self.error_bound)} ({status})"),
        ]
        if self.energy_lower is not None and self.energy_upper is not None:
            facts.append(("true energy in", interval(self.energy_lower, self.energy_upper)))
        facts += [(name, output.statement) for name, output in self.outputs.items()]
        for quantity in ("velocity_error", "pressure_error", "mass_defect", "seconds"):
            a, b = (getattr(self, f"{quantity}_{method}") for method in METHODS)
            if a is not None:
                facts.append((quantity.replace("_", " "), f"{a:.3g} Lagrange, {b:.3g} mixed"))
        return facts

    def __repr__(self) -> str:
        return "Comparison\n" + "\n".join(f"  {name}: {fact}" for name, fact in self._facts())

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{escape(a)}</th><td>{escape(b)}</td></tr>" for a, b in self._facts())
        return f"<table>{''.join(rows)}</table>"


@dataclass(frozen=True)
class Failure:
    """A case whose solve failed, with the cause."""

    order: int
    refinements: int
    cause: str
