"""TauFactor on the CPU with its defaults, on the pores of a corner of the electrode.

Usage: peer_taufactor.py FILE SIZE
"""

import json
import sys

import taufactor
import tifffile

size = int(sys.argv[2])
pores = tifffile.imread(sys.argv[1])[:size, :size, :size] == 0
solver = taufactor.Solver(pores.astype("uint8"), device="cpu")
solver.solve()
print(json.dumps([float(solver.D_eff[0])]))
