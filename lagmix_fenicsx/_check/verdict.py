"""Comparing the checker's own numbers with those that a folder reports."""

import csv
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dolfinx import fem
from mpi4py import MPI

from . import formulas
from .body import Body
from .certificate import Certificate, Damaged
from .outputs import Outputs, Own
from .statement import describe
from .theorem import ROUNDING, Interval, Theorem

PROVED, AGREES, CONTRADICTED = "proved", "agrees", "contradicted"
# The checker's interval may pass each reported end by this share of the reported width.
MARGIN = 0.01
# The same where nothing can be proved, since the checker's integrals are not exact.
LOOSE_MARGIN = 1.0
# A plain value may lie so many times the two intervals' widths away from the reported one.
PLAIN_MARGIN = 8


@dataclass(frozen=True)
class Finding:
    """The status of one reported number, with the checker's own interval for it."""

    status: str
    lower: float | None
    upper: float | None
    reason: str


@dataclass(frozen=True)
class Findings:
    """All findings on one row of a folder.

    Attributes:
        problem: Lines that say which problem was checked.
        outputs: The finding on each output.
        others: Those on the error bound and the energy, and any other contradiction.
    """

    order: int
    refinements: int
    problem: list[str]
    outputs: dict[str, Finding]
    others: dict[str, Finding]


def check(
    folder: Path,
    certificates: list[Certificate],
    comm: MPI.Intracomm,
    compile_form: Callable = fem.form,
) -> Findings:
    """Check a folder's certificates against its `results.json`. This is collective."""
    results = json.loads((folder / "results.json").read_bytes())
    order, refinements = (certificates[0].header[key] for key in ("order", "refinements"))
    rows = {(row["order"], row["refinements"]): row for row in results["rows"]}
    if (order, refinements) not in rows:
        raise Damaged("it is for a solution that results.json does not hold")
    row = rows[order, refinements]
    claims = {"outputs": row["outputs"], "others": _other_claims(row)}
    findings = Findings(
        order,
        refinements,
        problem=[],
        outputs={},
        others=_differences(folder, results, row, certificates[0]),
    )

    own: dict[str, Own] = {}
    # Formulas come last in the first certificate, and may use the outputs of any other.
    for certificate in reversed(certificates):
        outputs = Outputs(Theorem(Body(certificate, comm, compile_form)))
        findings.problem[:0] = describe(outputs)
        for number, output in enumerate(certificate.header["outputs"]):
            name, group = output["name"], output["group"]
            claim = claims[group].get(name)
            if claim is None:
                continue
            if output["kind"] == "formula":
                found = _formula(output, own)
            else:
                found = outputs.own(f"output{number}", output, claim["guaranteed"])
            if group == "outputs":
                own[name] = found
            getattr(findings, group)[name] = _judge(claim, found, output)

    for group, named in claims.items():
        for name in named.keys() - getattr(findings, group).keys():
            getattr(findings, group)[name] = _contradiction("the certificate does not define it")
    return findings


def _other_claims(row: dict[str, Any]) -> dict[str, dict[str, Any]]:
    claims = {
        "error bound": {
            "lower": 0,
            "upper": row["error_bound"],
            "guaranteed": row["bound_guaranteed"],
        }
    }
    if row["energy_lower"] is not None:
        claims["energy"] = {
            "lower": row["energy_lower"],
            "upper": row["energy_upper"],
            "guaranteed": True,
        }
    return claims


def _formula(output: dict[str, Any], own: dict[str, Own]) -> Own:
    used = {name: own[name] for name in output["inputs"]}
    estimated, _ = formulas.evaluate(output["formula"], {n: o.estimated for n, o in used.items()})
    proved = {name: found.proved for name, found in used.items() if found.proved}
    interval, is_proved = estimated, False
    if len(proved) == len(used):
        interval, is_proved = formulas.evaluate(output["formula"], proved)
    is_plain = any(found.is_plain for found in used.values())
    return Own(interval if is_proved else None, estimated, is_plain).mapped(output["scale"])


def _judge(claim: dict[str, Any], own: Own, output: dict[str, Any]) -> Finding:
    """The status of a reported interval, or of an estimate with its uncertainty."""
    low, high = claim["lower"], claim["upper"]
    if low is None:
        reach = claim["uncertainty"] or abs(claim["lagrange"] - claim["mixed"])
        low, high = claim["value"] - reach, claim["value"] + reach
    elif not low <= claim.get("value", low) <= high:
        return _contradiction("the reported value is not in its own interval")
    if output.get("point") and claim.get("place") not in (None, output["point"]):
        return _contradiction("the reported place is not that of the certificate")

    def holds(interval: Interval, margin: float) -> bool:
        allowed = margin * (high - low) + interval.rounding
        return low - allowed <= interval.low and interval.high <= high + allowed

    if claim["guaranteed"] and own.proved and holds(own.proved, MARGIN):
        return Finding(PROVED, own.proved.low, own.proved.high, "by its own proof")
    found = own.estimated
    if own.is_plain or not claim["guaranteed"]:
        distance = max(found.low - high, low - found.high)
        allowed = PLAIN_MARGIN * (high - low + found.high - found.low) + found.rounding
        agrees = distance <= allowed + 1e3 * ROUNDING * max(abs(low), abs(high))
        reason = f"the plain value lies {'near' if agrees else 'far away'}"
    else:
        agrees = holds(found, MARGIN if own.proved else LOOSE_MARGIN)
        reason = f"its own estimate lies {'within' if agrees else 'outside'}"
    if agrees and found.rounding > high - low > 1e-9 * max(abs(low), abs(high)):
        reason = "only loosely, since rounding or rough data hide more than this interval's width"
    status = AGREES if agrees else CONTRADICTED
    if not math.isfinite(found.high - found.low):
        return Finding(status, None, None, reason)
    return Finding(status, found.low, found.high, reason)


def _differences(
    folder: Path, results: dict[str, Any], row: dict[str, Any], certificate: Certificate
) -> dict[str, Finding]:
    """Whether the folder states another problem than the certificate, or two intervals for one."""
    found = {}
    stated = results["inputs"]["case"] | {"parameters": results["inputs"]["parameters"]}
    for key, value in certificate.header["case"].items():
        if stated.get(key) != value:
            found[f"input {key}"] = _contradiction("results.json and the certificate differ")
    if (folder / "outputs.csv").exists():
        with (folder / "outputs.csv").open(encoding="utf-8", errors="replace", newline="") as file:
            lines = [
                line
                for line in csv.reader(file)
                if line[:2] == [str(row["order"]), str(row["refinements"])]
            ]
        ends = [[_number(end) for end in line[4:6]] for line in lines]
        if ends != [[output["lower"], output["upper"]] for output in row["outputs"].values()]:
            found["outputs.csv"] = _contradiction("its intervals are not those of results.json")
    return found


def _number(text: str) -> float | str | None:
    try:
        return float(text) if text else None
    except ValueError:
        return text


def _contradiction(reason: str) -> Finding:
    return Finding(CONTRADICTED, None, None, reason)
