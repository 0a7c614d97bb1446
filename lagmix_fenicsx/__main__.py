"""`python -m lagmix_fenicsx`: the same as `lagmix`."""

import sys

from ._interface.cli.main import main as _main

if __name__ == "__main__":
    sys.exit(_main())
