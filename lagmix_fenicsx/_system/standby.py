"""A child process that loads its libraries first, and is then told what to run."""

import importlib
import json
import sys
from contextlib import suppress


def main(*libraries: str) -> None:
    """Run the `main` of the module that the parent names, with its arguments, if it names one."""
    for library in libraries:
        with suppress(ImportError, OSError):  # The work that needs it will explain the fault.
            importlib.import_module(library)
    order = sys.stdin.read()
    if order:
        module, *arguments = json.loads(order)
        importlib.import_module(module).main(*arguments)
