"""Outputs at a point: its value, its gradient, and an extreme. Start at `extraction.py`."""
