"""Putting the user's own words into our messages.

Every message in the package is written with "pressure", "permeability" and "velocity". A case's
`Wording` replaces these words where the message leaves the package.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from .errors import LagmixError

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


def _plural(word: str) -> str:
    if word.endswith("y"):
        return word[:-1] + "ies"
    return word + ("es" if word.endswith("x") else "s")
