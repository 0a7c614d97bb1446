"""The kinds of boundary condition. Each has a module, and `base.py` says what it must supply."""
