"""Splitting an input file into its cards: a keyword, its options, and lines of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ...._system.errors import InputError, located, shorten
from ...._system.files import read_text
from ..includes import Includes

_INPUT = re.compile(r"(?im)^[ \t]*(\*(?:include|node|element)\b[^\n]*?), *input *=([^,\n]*)(.*)$")


@dataclass(frozen=True)
class Card:
    """A keyword and the names of its options, both in capitals, with its lines of data."""

    keyword: str
    options: dict[str, str]
    lines: list[str]

    def option(self, name: str) -> str:
        """The value of an option that the card must have."""
        if not self.options.get(name):
            raise InputError(f"*{self.keyword} lacks the option {name}; add it")
        return self.options[name]

    def integers(self, line: str) -> list[int]:
        try:
            return [int(word) for word in words(line)]
        except ValueError:
            raise self.damaged(line, "whole numbers") from None

    def reals(self, line: str) -> list[float]:
        """The numbers of a line, in which an empty entry is zero."""
        entries = line.strip().rstrip(",").lower().replace("d", "e").split(",")
        try:
            return [float(entry.strip() or 0) for entry in entries]
        except ValueError:
            raise self.damaged(line, "numbers") from None

    def damaged(self, line: str, expected: str) -> InputError:
        return InputError(
            f"under *{self.keyword}, the line {shorten(line)} does not hold {expected}; correct it"
        )


def words(line: str) -> list[str]:
    """The entries of a line that are not empty."""
    return [word.strip().strip('"') for word in line.split(",") if word.strip()]


def whole_text(first: Path) -> str:
    """The text of a file, with that of the files which it includes in their places.

    A name is looked for beside the file that includes it, and then beside the first file.
    """
    includes = Includes()

    def included(match: re.Match[str], folder: Path, depth: int) -> str:
        before, name, after = match[1], match[2].strip().strip('"').replace("\\", "/"), match[3]
        path = folder / name if (folder / name).exists() else first.parent / name
        with located(name):
            further = partial(included, folder=path.parent, depth=depth + 1)
            text = _INPUT.sub(further, includes.text(path, depth))
        return text if before.upper().startswith("*INCLUDE") else f"{before}{after}\n{text}"

    return _INPUT.sub(partial(included, folder=first.parent, depth=1), read_text(first))


def cards(text: str) -> Iterator[Card]:
    """The cards of a text, in order."""
    text = re.sub(r"(?m)^[ \t]*\*\*.*", "", text)
    for chunk in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head, *lines = chunk.split("\n")
        while head.rstrip().endswith(",") and lines and re.match(r"\s*[A-Za-z][\w ]*=", lines[0]):
            head += lines.pop(0)  # the options go on in the next line
        keyword, *entries = re.findall(r'(?:"[^"]*"|[^,])+', head) or [""]
        options = {}
        for name, _, value in (entry.partition("=") for entry in entries if entry.strip()):
            options[name.strip().upper()] = value.strip().strip('"')
        data = [line for line in lines if words(line)]
        yield Card(" ".join(keyword.upper().split()), options, data)
