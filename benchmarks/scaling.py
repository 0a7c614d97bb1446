"""What the busiest rank sends and holds while a mesh is refined locally and then solved on.

Usage: mpirun -n RANKS python scaling.py
"""

import resource
from functools import partial

import numpy as np
from mpi4py import MPI

import lagmix_fenicsx as lm
from lagmix_fenicsx._mesh import bisect, distributed
from lagmix_fenicsx._mesh.refine import Hierarchy
from lagmix_fenicsx._study.solve_step import measure
from lagmix_fenicsx._system import parallel

comm, exchange, edges, nodes = MPI.COMM_WORLD, parallel.exchange, [], []


def counted(
    sent: list[int], comm: MPI.Comm, destination: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    sent.append(rows[destination != comm.rank].nbytes)
    return exchange(comm, destination, rows)


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


case = lm.load_problem(cells="triangle")._case
measure(case, Hierarchy(case.darcy.mesh, comm)[0], 1, 0, "auto")
idle, coarse = peak(), Hierarchy(case.darcy.mesh, comm)[6]
distributed.exchange, parallel.exchange = partial(counted, edges), partial(counted, nodes)
fine = bisect.bisect(coarse, 1 + (np.linalg.norm(coarse.nodes.mean(axis=1), axis=1) < 1))
measure(case, fine, 1, 0, "auto")
own = [len(fine.parent), sum(edges) / 2**10, sum(edges + nodes) / 2**10, peak() - idle]
cells, cut, sent, memory = np.max(comm.allgather(own), axis=0)
if comm.rank == 0:
    print(f"| {comm.size} | {cells:,.0f} | {sent:,.0f} KiB | {cut:.1f} KiB | {memory:.0f} MiB |")
