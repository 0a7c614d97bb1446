"""Both solutions and their difference on a given mesh in NGSolve: hybridised and condensed.

Usage: peer_ngsolve_given.py THREADS ORDER,MESH ...
MESH is a level of the star or a .npz file.
PEER_PC picks conjugate gradients with "local", "bddc" or "bddc-amg" in place of Cholesky.
"""

import json
import os
import sys

import ngsolve as ng
import numpy as np
from netgen import meshing

from meshes import star


def load(name: str) -> ng.Mesh:
    points, cells, edges = star(int(name)) if name.isdecimal() else np.load(name).values()
    mesh = meshing.Mesh(dim=(top := points.shape[1]))
    mesh.AddPoints(np.ascontiguousarray(points))
    for dim, nodes, label in ((top, cells, "domain"), (top - 1, edges, "wall")):
        index = mesh.AddRegion(label, dim=dim)
        mesh.AddElements(dim=dim, index=index, data=nodes.astype(np.int32), base=0)
    return ng.Mesh(mesh)


def condensed(space: ng.FESpace, bilinear: object, linear: object, inner: bool) -> ng.GridFunction:
    a, kind = ng.BilinearForm(bilinear, condense=inner, symmetric=True), os.environ.get("PEER_PC")
    if kind:
        flags = {"coarsetype": "h1amg"} if kind == "bddc-amg" else {}
        preconditioner = ng.Preconditioner(a, kind.split("-")[0], **flags)
    a.Assemble()
    f = ng.LinearForm(linear).Assemble()
    if kind:
        inverse = ng.solvers.CGSolver(a.mat, preconditioner.mat, tol=1e-11, maxiter=2000)
    else:
        inverse = a.mat.Inverse(space.FreeDofs(inner), inverse="sparsecholesky")
    solution = ng.GridFunction(space)
    if inner:
        f.vec.data += a.harmonic_extension_trans * f.vec
    solution.vec.data = inverse * f.vec
    if inner:
        solution.vec.data += a.harmonic_extension * solution.vec
        solution.vec.data += a.inner_solve * f.vec
    return solution


def difference(mesh: ng.Mesh, order: int, varying: bool) -> float:
    k = ng.exp(ng.sin(5 * ng.x) * ng.cos(4 * ng.y)) if varying else ng.CF(1)
    nodal = ng.H1(mesh, order=order, dirichlet="wall")
    p, w = nodal.TnT()
    lagrange = condensed(nodal, k * ng.grad(p) * ng.grad(w) * ng.dx, w * ng.dx, order > 1)

    hybrid = (
        ng.HDiv(mesh, order=order - 1, RT=True, discontinuous=True)
        * ng.L2(mesh, order=order - 1, lowest_order_wb=False)
        * ng.FacetFESpace(mesh, order=order - 1, dirichlet="wall")
    )
    (u, p, trace), (v, w, test) = hybrid.TnT()
    n = ng.specialcf.normal(mesh.dim)
    a = (-u * v / k + p * ng.div(v) + ng.div(u) * w) * ng.dx
    a += -(trace * v * n + test * u * n) * ng.dx(element_boundary=True)
    gap = condensed(hybrid, a, w * ng.dx, True).components[0] + k * ng.grad(lagrange)
    return ng.Integrate(gap * gap / k, mesh, order=2 * order + 2 * varying) ** 0.5


def main(threads: str, *cases: str) -> None:
    ng.SetNumThreads(int(threads))
    ng.SetHeapSize(50_000_000)
    pairs = [case.split(",") for case in cases]
    with ng.TaskManager():
        meshes = {name: load(name) for name in {name for _, name in pairs}}
        answers = [difference(meshes[name], int(k), "ball2" in name) for k, name in pairs]
    print(json.dumps(answers))


if __name__ == "__main__":
    main(*sys.argv[1:])
