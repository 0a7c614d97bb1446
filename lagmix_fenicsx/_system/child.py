"""The program of a child process. It runs as a script, before any of the package is imported.

It loads the libraries that its arguments name. Then it reads a module's name and some arguments
from its input, as a list in JSON, and calls the `main` of that module with them.
"""

import ctypes
import gc
import importlib
import json
import os
import signal
import sys
from contextlib import suppress

# With this option of Linux's prctl, a process asks for a signal when its parent dies.
_PR_SET_PDEATHSIG = 1

if __name__ == "__main__":
    # A child is short-lived, so it neither collects cycles nor takes its libraries apart.
    gc.disable()
    with suppress(AttributeError):
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    for library in sys.argv[1:]:
        with suppress(Exception):  # The work that needs it will explain the fault.
            importlib.import_module(library)
    if order := sys.stdin.read():
        module, *arguments = json.loads(order)
        importlib.import_module(module).main(*arguments)
    os._exit(0)
