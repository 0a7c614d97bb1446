"""Sweeps and certifications, from a request to its stored results."""
