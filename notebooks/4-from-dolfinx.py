# %% [markdown]
# # From a DOLFINx script to a certified error
#
# This is an ordinary script: a unit square with a poorly conducting inclusion, whose left side is
# held at 1 and whose right side at 0.

# %%
from mpi4py import MPI  # before DOLFINx, whose wheel needs the MPI library to be loaded

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

msh = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
sides = [mesh.locate_entities_boundary(msh, 1, lambda x, c=c: np.isclose(x[0], c)) for c in (0, 1)]
facets, numbers = np.concatenate(sides), np.repeat(np.int32([1, 2]), [len(s) for s in sides])
tags = mesh.meshtags(msh, 1, np.sort(facets), numbers[np.argsort(facets)])

K = fem.Function(fem.functionspace(msh, ("DG", 0)))
K.interpolate(lambda x: np.where(np.maximum(abs(x[0] - 0.5), abs(x[1] - 0.5)) < 0.25, 0.01, 1))
f = ufl.sin(ufl.pi * ufl.SpatialCoordinate(msh)[1])

V = fem.functionspace(msh, ("P", 1))
p, w = ufl.TrialFunction(V), ufl.TestFunction(V)
bcs = [
    fem.dirichletbc(value, fem.locate_dofs_topological(V, 1, tags.find(number)), V)
    for number, value in ((1, 1.0), (2, 0.0))
]
mine = LinearProblem(
    K * ufl.dot(ufl.grad(p), ufl.grad(w)) * ufl.dx,
    f * w * ufl.dx,
    bcs=bcs,
    petsc_options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-6},
    petsc_options_prefix="mine_",
).solve()

# %% [markdown]
# ## How wrong is it?
#
# State the same problem with the same objects. The bound covers everything in the pressure that
# is handed over, also the error that the iterative solver has left.

# %%
import lagmix_fenicsx as lagmix

problem = lagmix.make_problem(
    msh,
    facet_tags=tags,
    permeability=K,
    source=f,
    boundary={1: {"pressure": 1}, 2: {"pressure": 0}, "default": {"flux": 0}},
    outputs={"outflow": {"flow": 2}},
)
check = lagmix.bound(problem, mine)
assert check.guaranteed
check

# %% [markdown]
# `solve` returns Functions on the same mesh, so they go into the same forms. A solution of higher
# order shows how close the bound is to the error.

# %%
better = lagmix.solve(problem, order=4)
error = ufl.grad(better.pressure_lagrange - mine)
squared = msh.comm.allreduce(fem.assemble_scalar(fem.form(K * ufl.dot(error, error) * ufl.dx)))
assert squared**0.5 < check.error_bound
print(f"the error is about {squared**0.5:.4f}, and the bound is {check.error_bound:.4f}")

# %% [markdown]
# ## A certified answer
#
# `certify` refines until the outflow is known to the tolerance.

# %%
results = lagmix.certify(problem, tol=1e-6)
assert results.ok
results.to_dataframe()[["cells", "error_bound", "outflow_lower", "outflow_upper"]]

# %%
results.solution.plot()
