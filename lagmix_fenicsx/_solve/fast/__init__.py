"""The fast solvers: cell matrices, their condensation, and the system that is left."""
