"""Both solutions once in NGSolve, on a mesh that is graded by hand towards the singularities.

Usage: peer_ngsolve_graded.py THREADS (star | fichera) ORDER LAYERS
It prints the relative difference.
"""

import json
import sys

import ngsolve as ng
import numpy as np
from netgen import occ
from peer_ngsolve_given import difference


def star() -> tuple[occ.OCCGeometry, float]:
    spokes = np.exp(0.4j * np.pi * np.arange(6))
    corners = np.column_stack([spokes[:-1], spokes[:-1] + spokes[1:]]).ravel()
    plane = occ.WorkPlane().MoveTo(corners[0].real, corners[0].imag)
    for z in corners[1:]:
        plane.LineTo(z.real, z.imag)
    shape = plane.Close().Face()
    shape.vertices.hpref = 1
    shape.edges.name = "wall"
    return occ.OCCGeometry(shape, dim=2), 0.6901145


def fichera() -> tuple[occ.OCCGeometry, float]:
    shape = occ.Box((-1, -1, -1), (1, 1, 1)) - occ.Box((0, 0, 0), (1, 1, 1))
    for part in (*shape.edges, *shape.vertices):
        if np.sum(np.abs(list(part.center)) < 1e-9) >= 2:
            part.hpref = 1
    shape.faces.name = "wall"
    return occ.OCCGeometry(shape), 0.39797


def main(threads: str, name: str, order: str, layers: str) -> None:
    ng.SetNumThreads(int(threads))
    ng.SetHeapSize(100_000_000)
    geometry, energy = {"star": star, "fichera": fichera}[name]()
    with ng.TaskManager():
        mesh = ng.Mesh(geometry.GenerateMesh(maxh=0.45 if name == "star" else 1))
        mesh.RefineHP(int(layers), 0.3)
        print(json.dumps([difference(mesh, int(order), False) / energy**0.5]))


if __name__ == "__main__":
    main(*sys.argv[1:])
