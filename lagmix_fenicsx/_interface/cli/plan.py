"""The table that a dry run prints."""

from pathlib import Path

from ..._input.case import Case
from ..._results.summary.table import Table
from ..._study import requests
from ..._study.plan import Estimate
from ..._system.parallel import Comm


def of_certification(
    case: Case, comm: Comm, wanted: requests.CertifyOptions, options: requests.RunOptions
) -> Table:
    """The first step. The later ones depend on the solution."""
    first, budget = requests.certification(case, comm, wanted, options.solver)
    remark = f"first step, of up to {budget.unknowns:,} unknowns"
    return _table({first: remark}, last_column="", out=options.out)


def of_sweep(
    case: Case,
    comm: Comm,
    orders: requests.Numbers | None,
    refinements: requests.Numbers | None,
    options: requests.RunOptions,
) -> Table:
    """Each case, and the ranks that would solve it."""
    cases, schedule = requests.preview(case, comm, orders, refinements, options)
    solvers = dict.fromkeys(cases, "stored")
    for rank, queue in enumerate(schedule.per_rank):
        solvers |= dict.fromkeys(queue, f"rank {rank}")
    solvers |= dict.fromkeys(schedule.distributed, "all ranks")
    return _table(solvers, last_column="solved by", out=options.out)


def _table(remarks: dict[Estimate, str], last_column: str, out: Path | None) -> Table:
    rows = [
        [
            str(case.order),
            str(case.refinements),
            f"{case.cells:,}",
            f"{case.unknowns:,}",
            f"{case.memory / 2**20:,.0f}",
            remark,
        ]
        for case, remark in remarks.items()
    ]
    note = (
        "k: order. r: refinements. MiB: the estimated memory, on top of about 200 MiB for each "
        f"rank. The results would go to {out}."
    )
    header = ["k", "r", "cells", "mixed unknowns", "MiB", last_column]
    return Table(name="plan", title="Plan", header=header, rows=rows, note=note, text=(5,))
