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
from .theorem import Theorem

PROVED, AGREES, UNCHECKED, CONTRADICTED = "proved", "agrees", "unchecked", "contradicted"
# The checker's interval may pass each reported end by this share of the smaller width.
MARGIN = 0.01
# Where nothing can be proved, integrals are not exact. So the margin is this share of that width,
# and this many times as much is negligible.
LOOSE_MARGIN, LOOSER = 1.0, 1e3
# A plain value may lie so many times its own width away from the reported interval.
PLAIN_MARGIN = 8
# An estimate promises nothing, so it may be off by this further share.
ESTIMATE_MARGIN = 0.01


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
    others = _differences(folder, results, row, certificates[0])
    findings = Findings(order, refinements, problem=[], outputs={}, others=others)

    own: dict[str, Own] = {}
    # Formulas come last in the first certificate, and may use the outputs of any other.
    for certificate in reversed(certificates):
        outputs = Outputs(Theorem(Body(certificate, comm, compile_form)))
        findings.problem[:0] = describe(outputs)
        for number, output in enumerate(certificate.header["outputs"]):
            name, claim = output["name"], row["outputs"].get(output["name"])
            if claim is None or not own.keys() >= set(output.get("inputs", [])):
                continue
            if output["kind"] == "formula":
                own[name] = _formula(output, own)
            else:
                own[name] = outputs.own(f"output{number}", output, claim["guaranteed"])
            findings.outputs[name] = _judge(claim, own[name], output.get("point"))
    for name in sorted(row["outputs"].keys() - own.keys()):
        findings.outputs[name] = _contradiction("no certificate defines it")

    claim = {"lower": 0, "upper": row["error_bound"], "guaranteed": row["bound_guaranteed"]}
    others["error bound"] = _judge(claim, outputs.error_bound)
    if row["energy_lower"] is not None:
        claim = {"lower": row["energy_lower"], "upper": row["energy_upper"], "guaranteed": True}
        others["energy"] = _judge(claim, outputs.energy)
    return findings


def _formula(output: dict[str, Any], own: dict[str, Own]) -> Own:
    used = {name: own[name] for name in output["inputs"]}
    estimates = {name: found.estimated for name, found in used.items()}
    estimated, _ = formulas.evaluate(output["formula"], estimates)
    if formulas.has_open_test(output["formula"], estimates):
        # Narrower intervals may rightly decide that test, so the whole range is in doubt.
        estimated = estimated._replace(doubt=estimated.doubt + estimated.high - estimated.low)
    proved = {name: found.proved for name, found in used.items() if found.proved}
    interval, is_proved = estimated, False
    if len(proved) == len(used):
        interval, is_proved = formulas.evaluate(output["formula"], proved)
    is_plain = any(found.is_plain for found in used.values())
    return Own(interval if is_proved else None, estimated, is_plain).mapped(output["scale"])


def _judge(claim: dict[str, Any], own: Own, point: list[float] | None = None) -> Finding:
    """The status of a reported interval, or of an estimate with its uncertainty."""
    low, high = claim["lower"], claim["upper"]
    if low is None:
        reach = claim["uncertainty"] or abs(claim["lagrange"] - claim["mixed"])
        low, high = claim["value"] - reach, claim["value"] + reach
    elif not low <= claim.get("value", low) <= high:
        return _contradiction("the reported value is not in its own interval")
    if point and claim.get("place") not in (None, point):
        return _contradiction("the reported place is not that of the certificate")

    if claim["guaranteed"] and own.proved:
        found = own.proved
        margin = MARGIN * min(high - low, found.high - found.low)
        excess = max(low - found.low, found.high - high)
        if excess <= margin + found.negligible and found.low <= high and low <= found.high:
            remark = f", to within {excess:.1e}" if excess > margin else ""
            return Finding(PROVED, found.low, found.high, f"by its own proof{remark}")
        if found.high < low - found.negligible or high + found.negligible < found.low:
            return Finding(CONTRADICTED, found.low, found.high, "it proves another interval")

    found = own.estimated
    width, own_width, doubt = high - low, found.high - found.low, found.doubt
    if not math.isfinite(own_width + width):
        return Finding(UNCHECKED, None, None, "its range has no bound")
    if own.is_plain or not claim["guaranteed"]:
        what, excess = "the plain value", max(found.low - high, low - found.high)
        allowed = PLAIN_MARGIN * own_width + LOOSER * found.negligible
        if not claim["guaranteed"]:
            allowed += width + ESTIMATE_MARGIN * max(abs(low), abs(high))
        doubt += PLAIN_MARGIN * width
    else:
        what, excess = "its own estimate", max(low - found.low, found.high - high)
        allowed = MARGIN * min(width, own_width) + found.negligible
        if not own.proved:
            allowed = LOOSE_MARGIN * min(width, own_width) + LOOSER * found.negligible
            doubt += max(width - own_width, 0)
    if not excess <= allowed + doubt:
        return Finding(CONTRADICTED, found.low, found.high, f"{what} does not support it")
    if excess <= allowed or low <= (found.low + found.high) / 2 <= high:
        return Finding(AGREES, found.low, found.high, f"{what} supports it")
    return Finding(UNCHECKED, found.low, found.high, f"{what} is too rough to tell")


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
