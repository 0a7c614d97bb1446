"""`python -m lagmix_fenicsx.certify`: the same as `lagmix certify`."""

import sys

from ._interface.cli.main import main as _main

if __name__ == "__main__":
    sys.exit(_main(["certify", *sys.argv[1:]]))
