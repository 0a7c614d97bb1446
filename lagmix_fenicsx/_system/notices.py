"""What a run tells its user about the input, in the user's own words.

Every message in the package is written with "pressure", "permeability" and "velocity". A case's
`Wording` replaces these words where the message leaves the package.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

from .errors import LagmixError

# How a warning starts, once it is printed or stored.
WARNING = "Warning: "

# Messages put what the user typed in quotes. An apostrophe inside a word opens no quotation.
_QUOTATION = r"""(?<!\w)'[^'\n]*'(?!\w)|"[^"\n]*\""""
# A word that is joined to more is part of a key or a path, as in exact_pressure or pressure.msh.
_NOT_JOINED_BEFORE, _NOT_JOINED_AFTER = r"(?<![\w/\\-])", r"(?![\w/\\-]|\.\w)"


@dataclass(frozen=True)
class Wording:
    """The user's words, and the texts that must stay as they are.

    Attributes:
        words: The user's word for each of ours that it replaces.
        verbatim: Names and paths of the user's that hold one of our words.
    """

    words: dict[str, str]
    verbatim: tuple[str, ...] = ()

    def __call__(self, message: str) -> str:
        """The message in the user's words."""
        if not self.words or not message:
            return message
        forms = self.words | {_plural(ours): _plural(own) for ours, own in self.words.items()}
        longest_first = sorted(self.verbatim, key=len, reverse=True)
        word = f"{_NOT_JOINED_BEFORE}(?P<word>{'|'.join(forms)}){_NOT_JOINED_AFTER}"
        pattern = "|".join([_QUOTATION, *map(re.escape, longest_first), word])
        return re.sub(pattern, lambda match: forms.get(match["word"], match[0]), message)

    def keeping(self, texts: Iterable[str]) -> "Wording":
        """The same wording, which also leaves these texts alone."""
        at_risk = [text for text in texts if any(ours[:-1] in text for ours in self.words)]
        return replace(self, verbatim=(*self.verbatim, *at_risk))

    @contextmanager
    def in_errors(self) -> Iterator[None]:
        """Reword any expected error that is raised inside."""
        try:
            yield
        except LagmixError as error:
            error.args = (self(str(error)),)
            raise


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


def note(text: str) -> Notice:
    """A routine notice of something that was assumed, and that changes no answer."""
    return Notice(text, level="note")


def warning(text: str) -> Notice:
    """A notice that the problem which is solved may not be the one that was meant."""
    return Notice(text, level="warning")


def caveat(text: str) -> Notice:
    """A warning that bears so directly on the answers that it is shown beside them."""
    return Notice(text, level="warning", changes_answer=True)


def _plural(word: str) -> str:
    if word.endswith("y"):
        return word[:-1] + "ies"
    return word + ("es" if word.endswith("x") else "s")
