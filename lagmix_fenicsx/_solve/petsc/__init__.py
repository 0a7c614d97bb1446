"""The linear solvers of PETSc, with their options and preconditioners."""
