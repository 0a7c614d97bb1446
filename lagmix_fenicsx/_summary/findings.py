"""What the numbers say, in plain words."""

from .._results import rates
from .._results.comparison import METHODS, Comparison
from .._results.digits import earned, interval, percent, plus_minus, upward
from .._results.output import SHAPES, Output
from .._results.record import OUTCOMES, Record, relative_bound
from .._system.errors import flag


def findings(results: Record) -> list[str]:
    """All sentences: the outcome, the answers, and then how the methods compare."""
    return [*outcome(results), *answers(results), *comparison(results)]


def outcome(results: Record) -> list[str]:
    """How the run went, and what its bound says."""
    lines = [
        f"Order {f.order}, {_step(results)} {f.refinements} failed: {f.cause}."
        for f in results.failures
    ]
    if results.contradictions:
        return [
            *lines,
            *(f"CONTRADICTION, so nothing is quoted: {c}." for c in results.contradictions),
        ]
    if (best := results.best) is None:
        return [*lines, "No case has finished."]
    if results.outcome is not None:
        missed = "" if results.outcome == "reached" else "; this is the best result so far"
        lines.append(
            f"{OUTCOMES[results.outcome]}{missed}. "
            f"The request was {percent(results.tolerance or 0)}."
        )
    lines += [results.advice] * bool(results.advice)
    where = f"order {best.order}, {_step(results)} {best.refinements} ({best.cells:,} cells)"
    size = upward(best.error_bound)
    if relative_bound(best) < 1:
        size += f", or {percent(relative_bound(best))} of its norm"
    if not best.bound_guaranteed:
        return [
            *lines,
            (
                f"At {where} the velocity error is estimated at {size}. "
                f"This is not guaranteed: {best.bound_note}."
            ),
        ]
    meshed = f", {SHAPES['meshed']}" * bool(best.shape)
    lines.append(
        f"Guaranteed at {where}{meshed}: the error in either method's velocity is at most {size}."
    )
    if "quadrature" not in best.bound_terms and not results.inputs["published"]:
        lines.append(
            "Release 0.1.0 stored this row. Its bound can be too small on curved or distorted "
            f"cells and with varying data, so there solve it again with {flag('overwrite')}."
        )
    if best.shape == "drawn" and not best.gap and "caveats" not in results.inputs:
        lines.append(
            "Release 0.2.0 stored this row. Its estimate for the gap between mesh and drawing can "
            "be too small, so run the certification again before you quote it for the drawn shape."
        )
    if best.bound_terms.get("rough", 0) ** 2 > best.error_bound**2 / 2:
        lines.append(
            "Most of the bound pays for a formula that jumps or is steep inside cells. Mesh that "
            "feature as a region of its own, and the bound will fall far faster."
        )
    if doubtful := [other for other in results.rows if not other.bound_guaranteed]:
        lines.append(
            f"In {len(doubtful)} other row(s) the bound is an estimate: {doubtful[-1].bound_note}."
        )
    return lines


def answers(results: Record) -> list[str]:
    """A sentence that can be quoted for the energy and for each output."""
    if (best := results.best) is None or results.contradictions:
        return []
    lines, asked = [], results.inputs.get("outputs", {})
    if (
        best.energy_lower is not None
        and best.energy_upper is not None
        and not any(o["asked"] for o in asked.values())
    ):
        shape = f", {SHAPES[best.shape]}" * bool(best.shape)
        lines.append(
            f"The true energy lies in {interval(best.energy_lower, best.energy_upper)}{shape}."
        )
    for name, output in quoted(results).items():
        subject = title(results, name)
        subject = subject if asked.get(name, {}).get("asked") else f"The {subject}"
        lines.append(f"{subject} {_predicate(output)}.")
        if gap := gap_remark(best, output):
            lines[-1] += f" {gap}"
    return [*lines, *results.inputs.get("caveats", [])]


def quoted(results: Record) -> dict[str, Output]:
    """The outputs that were asked for, or else those that the problem has by its nature."""
    if (best := results.best) is None or results.contradictions:
        return {}
    asked = [name for name, output in results.inputs.get("outputs", {}).items() if output["asked"]]
    asked = [name for name in asked if results.inputs["outputs"][name].get("quoted", True)]
    return {name: best.outputs[name] for name in asked or best.outputs}


def title(results: Record, name: str) -> str:
    """What an output is called in a sentence."""
    if results.inputs.get("outputs", {}).get(name, {}).get("asked"):
        return name
    is_plane = results.inputs["dimension"] == 2 and not results.inputs.get("axisymmetric")
    thickness = " per unit thickness" if is_plane else ""
    if name.startswith("flow_"):
        through = "flow rate" if name == "flow_rate" else f"outflow through {name[5:]}"
        return through + thickness
    return name.replace("_", " ").replace("permeability", word(results, "permeability"))


def word(results: Record, ours: str) -> str:
    """The user's own word for "pressure" or "permeability"."""
    return str(results.inputs.get("words", {}).get(ours, ours))


def _predicate(output: Output) -> str:
    unit = f" {output.unit}" * bool(output.unit)
    if output.lower is None or output.upper is None:
        if output.is_unbounded:
            return f"has no value that can be given: {output.note}"
        value = earned(output.value, output.reach)
        return f"is estimated at {value}{unit}. This is not guaranteed: {output.note}"
    if output.lower == output.upper:
        return f"is exactly {output.value:.15g}{unit}" + (f", {output.note}" if output.note else "")
    ends = output.lower, output.upper
    return (
        f"lies in {interval(*ends)}, that is {plus_minus(*ends)}{unit}"
        + f", {output.note}" * bool(output.note)
    )


def gap_remark(row: Comparison, output: Output) -> str:
    """A sentence on the gap between mesh and drawing, if that would change a printed digit."""
    if row.shape != "meshed" or not output.shape_effect > (output.half_width or 0) / 50:
        return ""
    if row.gap:
        return f"For the drawn shape it may differ by about {output.shape_effect:.1e}."
    return (
        f"For the drawn shape it may differ by about {output.shape_effect:.1e}; "
        "certify follows the drawing."
    )


def comparison(results: Record) -> list[str]:
    """Sentences on the rate, the cost of each method, and conservation."""
    if not results.rows or results.contradictions:
        return []
    from .efficiency import efficiency  # NumPy is slow to import

    lines = _rate(results) + efficiency(results.rows) if results.outcome is None else []
    defects = [max(getattr(row, f"mass_defect_{m}") for row in results.rows) for m in METHODS]
    lagrange = f"Lagrange does not ({defects[0]:.1e})"
    if defects[0] <= 1e3 * defects[1]:
        lagrange = (
            f"here Lagrange's cells balance too ({defects[0]:.1e}), "
            "but its flow may jump from one to the next"
        )
    return [
        *lines,
        (
            f"The mixed method conserves mass in each cell (largest imbalance {defects[1]:.1e}); "
            f"{lagrange}."
        ),
    ]


def _step(results: Record) -> str:
    return "refinements" if results.outcome is None else "step"


def _rate(results: Record) -> list[str]:
    seen = [
        (row, rate)
        for row, found in zip(results.rows, rates.observed(results), strict=True)
        if isinstance(rate := found.get("error_bound"), float)
    ]
    if not seen:
        return []
    row, rate = max(seen, key=lambda pair: (pair[0].order, pair[0].refinements))
    theory = rates.predicted(results, row.order).get("velocity")
    text = f"At order {row.order} the bound falls like h^{rate:.2f}"
    if theory is None:
        return [text + "."]
    capped = ", a cap that a singularity sets for every order" if theory < 1 else ""
    return [f"{text}; theory gives h^{theory:.2f}{capped}."]
