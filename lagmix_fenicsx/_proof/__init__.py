"""The guarantee, in the order of its proof in docs/method.md. Start at `bound.py`."""
