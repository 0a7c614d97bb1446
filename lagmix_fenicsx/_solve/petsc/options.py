"""Which of PETSc's options reach our solvers."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from petsc4py import PETSc

_GUEST_PREFIX = "lagmix_"
_PREFIX: ContextVar[str | None] = ContextVar("prefix", default=None)


def prefix() -> str | None:
    """The options prefix of our solvers."""
    return _PREFIX.get()


def options() -> PETSc.Options:
    """The options that our solvers read."""
    return PETSc.Options(prefix())


@contextmanager
def as_guest() -> Iterator[None]:
    """Ignore a host script's options, but for those with our prefix and those in PETSC_OPTIONS."""
    token = _PREFIX.set(_GUEST_PREFIX)
    try:
        with defaults(_from_environment(os.environ.get("PETSC_OPTIONS", ""))):
            yield
    finally:
        _PREFIX.reset(token)


@cache
def _from_environment(text: str) -> dict[str, object]:
    private = PETSc.Options().create()
    private.insertString(text)
    solvers = ("ksp_", "pc_", "mg_", "mat_mumps_", "sub_")
    return {key: value for key, value in private.getAll().items() if key.startswith(solvers)}


@contextmanager
def defaults(values: dict[str, object], force: tuple[str, ...] = ()) -> Iterator[None]:
    """Set the options that the user has not set, and those in `force`, for a while."""
    current = options()
    before = {key: current.getString(key) for key in force if current.hasName(key)}
    ours = [key for key in values if key in force or not current.hasName(key)]
    for key in ours:
        current[key] = values[key]
    try:
        yield
    finally:
        for key in ours:
            del current[key]
        for key, value in before.items():
            current[key] = value
