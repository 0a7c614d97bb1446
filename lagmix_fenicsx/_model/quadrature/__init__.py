"""Quadrature rules that are chosen for each cell, with bounds on their error."""
