"""What computed a stored number. docs/results.md defines the keys of a provenance."""

from typing import Any, ClassVar, Protocol

type Provenance = dict[str, Any]


def restored(stored: Provenance | None, last_run: dict[str, Any]) -> Provenance:
    """The provenance of a stored number. Raises TypeError if it is damaged.

    Formats 1 to 3 described only the last run in a folder, which may have computed nothing.
    """
    if not stored:
        known = {key: last_run[key] for key in ("started", "versions") if key in last_run}
        stored = known | {"assumed": True}
    texts = [value for key, value in stored.items() if key not in ("versions", "assumed")]
    if not all(isinstance(text, str) for text in (*texts, *stored.get("versions", {}).values())):
        raise TypeError
    return stored


class Run(Protocol):
    """What the results of a problem and those of an image have in common."""

    # What its `sources` belong to, as in "cases".
    SOURCES: ClassVar[str]

    @property
    def inputs(self) -> dict[str, Any]: ...

    @property
    def run(self) -> dict[str, Any]: ...

    @property
    def sources(self) -> list[Provenance]:
        """The provenance of each number that is quoted."""

    @property
    def provenance_by_name(self) -> dict[str, Provenance]:
        """The provenance of everything that is stored."""
