"""What the busiest rank sends and holds while a mesh is refined locally and then solved on.

Usage: mpirun -n RANKS python scaling.py
"""

import resource

import numpy as np
from mpi4py import MPI

import lagmix_fenicsx as lm
from lagmix_fenicsx._mesh import bisect
from lagmix_fenicsx._mesh.refine import Hierarchy
from lagmix_fenicsx._study.measure import measure

comm, exchange, sent = MPI.COMM_WORLD, bisect.exchange, []


def counted(comm: MPI.Comm, destination: np.ndarray, rows: np.ndarray) -> np.ndarray:
    sent.append(rows[destination != comm.rank].nbytes)
    return exchange(comm, destination, rows)


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


case = lm.load_problem(cells="triangle")._case
measure(case, Hierarchy(case.darcy.mesh, comm)[0], 1, 0, "auto")
idle, bisect.exchange = peak(), counted
coarse = Hierarchy(case.darcy.mesh, comm)[6]
fine = bisect.bisect(coarse, 1 + (np.linalg.norm(coarse.nodes.mean(axis=1), axis=1) < 1))
measure(case, fine, 1, 0, "auto")
cells, edges, memory = np.max(comm.allgather([len(fine.parent), sum(sent), peak() - idle]), axis=0)
if comm.rank == 0:
    print(f"| {comm.size} | {cells:,.0f} | {edges / 1024:.1f} KiB | {memory:.0f} MiB |")
