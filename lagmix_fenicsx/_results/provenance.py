"""What computed a stored number. docs/results.md defines the keys of a provenance."""

from collections.abc import Mapping
from typing import ClassVar, Protocol, TypedDict

from .inputs import CommonInputs


class Provenance(TypedDict, total=False):
    """The run and the machine that computed a number. Formats 1 to 3 lack most keys."""

    id: str
    started: str
    commit: str
    versions: dict[str, str]
    system: str
    processor: str
    assumed: bool


class Run(Provenance, total=False):
    """The last run in a folder. It names no machine, as each row names its own."""

    command: list[str] | None
    ranks: int
    digits: int


def restored(stored: Provenance | None, last_run: Run) -> Provenance:
    """The provenance of a stored number. Raises TypeError if it is damaged.

    Formats 1 to 3 described only the last run in a folder, which may have computed nothing.
    """
    if not stored:
        stored = {}
        if "started" in last_run:
            stored["started"] = last_run["started"]
        if "versions" in last_run:
            stored["versions"] = last_run["versions"]
        stored["assumed"] = True
    texts = [value for key, value in stored.items() if key not in ("versions", "assumed")]
    if not all(isinstance(text, str) for text in (*texts, *stored.get("versions", {}).values())):
        raise TypeError
    return stored


class AnyResults(Protocol):
    """What the results of a problem and those of an image have in common."""

    # What its `sources` belong to, as in "cases".
    SOURCES: ClassVar[str]

    @property
    def inputs(self) -> CommonInputs: ...

    @property
    def run(self) -> Run: ...

    @property
    def labels(self) -> Mapping[str, object]:
        """The table that holds any `author` and `project`."""

    @property
    def sources(self) -> list[Provenance]:
        """The provenance of each number that is quoted."""

    @property
    def provenance_by_name(self) -> dict[str, Provenance]:
        """The provenance of everything that is stored."""
