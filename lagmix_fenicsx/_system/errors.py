"""The failures that the package expects and explains."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


class LagmixError(Exception):
    """An expected failure, raised on every rank of the communicator with the same message."""


class InputError(LagmixError, ValueError):
    """Input that cannot be used. The message names the file, the cause and the remedy."""


class SolverError(LagmixError, RuntimeError):
    """A linear solve that failed or missed its tolerance."""


class OutOfTime(LagmixError, TimeoutError):
    """Work that was ended because the time budget ran out."""


class StorageError(LagmixError, OSError):
    """A result that could not be written. Earlier results are whole."""


class ReportWarning(UserWarning):
    """Something that the report had to leave out."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the file or key in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(error if not place else f"{place}: {error}") from None


def printable(text: str) -> str:
    """The text with control characters spelt out."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def shorten(value: object, limit: int = 60) -> str:
    """Quote a user's value on one line of bounded length."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    names = list(valid)
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).casefold()[:200], folded, n=1, cutoff=0.5)
    hint = f"did you mean {folded[nearest[0]]!r}? " if nearest else ""
    listed = ", ".join(map(repr, names[:24])) + (", ..." if len(names) > 24 else "")
    return InputError(f"unknown {kind} {shorten(name)}; {hint}choose from: {listed or 'none'}")


def spelt(kind: str, name: str, valid: Iterable[str]) -> str:
    """The valid name that is meant, in whatever letter case it was typed."""
    names = list(valid)
    matches = [other for other in names if other.casefold() == name.casefold()]
    if name not in matches and len(matches) != 1:
        raise unknown(kind, name, names)
    return name if name in matches else matches[0]


def flag(name: str, value: object = None) -> str:
    """An option as the user would write it: on the command line, or as an argument in Python."""
    if ON_COMMAND_LINE.get():
        option = f"--{name.replace('_', '-')}"
        return option if value is None or value is True else f"{option} {value}"
    return f"{name}=" + ("..." if value is None else repr(value))
