"""What a run tells its user about the way in which the input was read."""

from dataclasses import dataclass, replace
from typing import Literal

from .wording import Wording

# How a warning starts, once it is printed or stored.
WARNING = "Warning: "


@dataclass(frozen=True)
class Notice:
    """One or more complete sentences, and how much they matter.

    Attributes:
        text: The sentences, with no prefix for the level.
        level: A "note" is routine. A "warning" says that the problem which is solved may not be
            the one that was meant; it is shown even in a quiet run, and Python callers get it
            through `warnings.warn`.
        changes_answer: Whether it is a caveat, which is shown beside the answers. Other notices
            are shown when the run starts.
    """

    text: str
    level: Literal["note", "warning"]
    changes_answer: bool = False

    @property
    def is_warning(self) -> bool:
        return self.level == "warning"

    def in_words(self, wording: Wording) -> "Notice":
        """The same notice in the user's own words."""
        return replace(self, text=wording(self.text))

    def __str__(self) -> str:
        """The line that is printed, and stored with the results."""
        return WARNING + self.text if self.is_warning else self.text


def note(text: str, *, changes_answer: bool = False) -> Notice:
    """A routine notice of something that was assumed or changed."""
    return Notice(text, level="note", changes_answer=changes_answer)


def warning(text: str, *, changes_answer: bool = False) -> Notice:
    """A notice that the problem which is solved may not be the one that was meant."""
    return Notice(text, level="warning", changes_answer=changes_answer)
