"""Rules on the keys of a case that both the loader and the stored results follow."""

from typing import Any

TEXTS = ("title", "author", "project")
# These keys change how results are shown, and never the results themselves.
LABELS = (*TEXTS, "variable", "units")


def boundary_tables(case: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The tables of the boundaries that have a condition, and the table that holds elsewhere."""
    tables = {
        name: table for name, table in case.get("boundary", {}).items() if set(table) != {"where"}
    }
    if "exact_pressure" in case:
        return tables, {"pressure": "exact"}
    if tables:
        return tables, {"flux": 0}
    return tables, {"pressure": 0}
