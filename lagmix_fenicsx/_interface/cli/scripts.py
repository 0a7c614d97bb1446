"""Announcing a .geo script that does more than draw, and asking at a terminal if it may run."""

import argparse
import sys

from ..._input.formats.drawing.script_text import ScriptGuard
from ..._system import exits
from ..._system.errors import InputError
from ..._system.notices import WARNING


def guard(arguments: argparse.Namespace) -> ScriptGuard:
    """What a command does before it runs a script."""
    return ScriptGuard(allows=not arguments.no_scripts, announce=_announce)


def _announce(text: str) -> None:
    exits.say(WARNING + text)
    if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        return
    print("Run it? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().casefold() not in ("y", "yes"):
        raise InputError("the script was not run; answer y to run it, or take those commands out")
