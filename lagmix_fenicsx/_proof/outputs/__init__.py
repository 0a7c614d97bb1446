"""The numbers that a user asks for: a module for each kind, which gives its adjoint."""
