"""The problem as mathematics: its data, its boundary conditions, and their discrete form."""
