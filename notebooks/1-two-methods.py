# %% [markdown]
# # Two methods for one problem
#
# Poisson's problem, $-\Delta p = f$ with $p = 0$ on the boundary, is also a flow: the velocity
# $u = -\nabla p$ has divergence $f$. Each method keeps one of these two statements exactly.
#
# **Lagrange** takes a continuous pressure of degree $k$, so $u_L = -\nabla p_L$ holds exactly:
#
# $$(\nabla p_L, \nabla w) = (f, w) \quad \text{for all } w.$$
#
# **The mixed method** takes a Raviart-Thomas velocity, whose normal component is continuous, and
# a discontinuous pressure of degree $k - 1$. Mass is then conserved in every cell:
#
# $$(u_M, v) - (p_M, \operatorname{div} v) = 0, \quad (\operatorname{div} u_M, w) = (f, w)
# \quad \text{for all } v, w.$$
#
# The boundary pressure is built into Lagrange's space (an essential condition), while in the
# mixed method it enters through the equation (a natural one).
#
# ## Shape functions
#
# A Lagrange shape function is 1 at its own node and 0 at all others.

# %%
import basix
import matplotlib.pyplot as plt
import numpy as np

square = basix.CellType.quadrilateral
x, y = np.meshgrid(*[np.linspace(0, 1, 61)] * 2)
points = np.column_stack([x.ravel(), y.ravel()])
figure, axes = plt.subplots(1, 4, figsize=(13, 3.4), subplot_kw={"projection": "3d"})
for order, panel in zip((1, 2, 5, 10), axes, strict=True):
    variant = basix.LagrangeVariant.gll_warped
    element = basix.create_element(basix.ElementFamily.P, square, order, variant)
    node = np.linalg.norm(element.points - [0.45, 0.55], axis=1).argmin()
    values = element.tabulate(0, points)[0, :, node, 0]
    panel.plot_surface(x, y, values.reshape(x.shape), cmap="viridis")
    panel.set(title=f"order {order}", xlabel="x", ylabel="y", xticks=[0, 1], yticks=[0, 1])

# %% [markdown]
# A lowest-order Raviart-Thomas function carries flow through one side of its cell, and none
# through the others.

# %%
element = basix.create_element(basix.ElementFamily.RT, basix.CellType.triangle, 1)
points = basix.create_lattice(basix.CellType.triangle, 10, basix.LatticeType.equispaced, True)
figure, panel = plt.subplots(figsize=(4, 4))
panel.fill([0, 1, 0], [0, 0, 1], color="0.93")
panel.quiver(*points.T, *element.tabulate(0, points)[0, :, 0].T, color="#D55E00", scale=12)
panel.set(xlabel="x", ylabel="y", xlim=(-0.2, 1.2), ylim=(-0.2, 1.2), aspect=1)
plt.show()

# %% [markdown]
# ## Both methods in plain DOLFINx
#
# The paper's domain is a star of five unit rhombi. Here each is cut into 8 by 8 cells.

# %%
from mpi4py import MPI  # before DOLFINx, whose wheel needs the MPI library to be loaded

# isort: split
import basix.ufl
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

n, order = 8, 2
spokes = np.exp(0.4j * np.pi * np.arange(6))
z = np.array(
    [
        ((i + a) * spokes[s] + (j + b) * spokes[s + 1]) / n
        for s, i, j, b, a in np.ndindex(5, n, n, 2, 2)
    ]
)
_, first, cells = np.unique(z.round(9), return_index=True, return_inverse=True)
geometry = ufl.Mesh(basix.ufl.element("Q", "quadrilateral", 1, shape=(2,)))
points = np.column_stack([z.real, z.imag])[first]
star = mesh.create_mesh(MPI.COMM_SELF, cells.reshape(-1, 4), geometry, points)
mumps = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}

# %%
V = fem.functionspace(star, ("Q", order))
p, w = ufl.TrialFunction(V), ufl.TestFunction(V)
star.topology.create_connectivity(1, 2)
wall = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(star.topology))
p_L = LinearProblem(
    ufl.dot(ufl.grad(p), ufl.grad(w)) * ufl.dx,
    w * ufl.dx,
    bcs=[fem.dirichletbc(0.0, wall, V)],
    petsc_options=mumps,
    petsc_options_prefix="lagrange_",
).solve()

# %%
velocities = basix.ufl.element("RT", "quadrilateral", order)
pressures = basix.ufl.element("DQ", "quadrilateral", order - 1)
W = fem.functionspace(star, basix.ufl.mixed_element([velocities, pressures]))
(u, p), (v, w) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
mixed = LinearProblem(
    (ufl.dot(u, v) - p * ufl.div(v) + ufl.div(u) * w) * ufl.dx,
    w * ufl.dx,
    petsc_options=mumps,
    petsc_options_prefix="mixed_",
).solve()
u_M, p_M = ufl.split(mixed)

# %% [markdown]
# ## The difference is the error
#
# The error of $u_L$ is a gradient and that of $u_M$ has no divergence, so they are orthogonal
# (Prager and Synge):
#
# $$\|u - u_L\|^2 + \|u - u_M\|^2 = \|u_L - u_M\|^2.$$
#
# The right side needs no exact solution, and it bounds both errors. The package gives the same
# number, and on the star it also knows the true errors.

# %%
import lagmix_fenicsx as lagmix

gap = u_M + ufl.grad(p_L)
difference = fem.assemble_scalar(fem.form(ufl.dot(gap, gap) * ufl.dx)) ** 0.5
case = lagmix.compare(lagmix.load_problem("paper"), order=order, refinements=2)
assert np.isclose(difference, case.velocity_difference, rtol=1e-10, atol=0)
case

# %%
both = np.hypot(case.velocity_error_lagrange, case.velocity_error_mixed)
print(f"errors together {both:.9f}, difference {difference:.9f}")

# %% [markdown]
# On a smooth solution each order gains a power of $h$. On the star, its corners allow only 5/6.

# %%
lagmix.sweep(lagmix.load_problem("smooth"), orders=[1, 2], refinements=range(3))
