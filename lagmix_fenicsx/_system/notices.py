"""What a run tells its user about the way in which the input was read."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Notice:
    """One or more complete sentences, and how much they matter.

    Attributes:
        text: The sentences, with no prefix for the level.
        level: A "note" is routine. A "warning" says that the problem which is solved may not be
            the one that was meant; it is shown even in a quiet run, and Python callers get it
            through `warnings.warn`.
        changes_answer: Whether it must stand beside the answers, and not only at the run's start.
    """

    text: str
    level: Literal["note", "warning"]
    changes_answer: bool = False

    @property
    def is_warning(self) -> bool:
        return self.level == "warning"

    def __str__(self) -> str:
        """The line that is printed, and stored with the results."""
        return f"Warning: {self.text}" if self.is_warning else self.text


def note(text: str) -> Notice:
    """A routine notice of something that was assumed or changed."""
    return Notice(text, level="note")


def warning(text: str) -> Notice:
    """A notice that the problem which is solved may not be the one that was meant."""
    return Notice(text, level="warning")
