"""The problem: its data, and a module for each kind of boundary condition."""
