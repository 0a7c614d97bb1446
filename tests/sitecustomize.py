"""Python imports this into every process that a test starts, as conftest.py puts it on the path.

The package's children are silent, and turn an exception into a message that a test may expect. So
their deprecations go to a log, which fails the test.
"""

import os
import warnings

_show = warnings.showwarning


def _log(message, category, filename, lineno, file=None, line=None):
    is_deprecation = issubclass(category, DeprecationWarning | FutureWarning)
    is_deprecation |= "deprecat" in f"{category.__name__} {message}".lower()
    if is_deprecation and "lagmix_fenicsx" in filename:
        with open(os.environ["DEPRECATIONS_LOG"], "a") as log:
            log.write(f"{filename}:{lineno}: {category.__name__}: {message}\n")
    else:
        _show(message, category, filename, lineno, file, line)


if "DEPRECATIONS_LOG" in os.environ:
    warnings.filterwarnings("default", category=DeprecationWarning, module="lagmix_fenicsx")
    warnings.showwarning = _log
