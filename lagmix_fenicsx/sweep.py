"""`python -m lagmix_fenicsx.sweep`: the same as `lagmix sweep`."""

import sys

from ._interface.cli.main import main as _main

if __name__ == "__main__":
    sys.exit(_main(["sweep", *sys.argv[1:]]))
