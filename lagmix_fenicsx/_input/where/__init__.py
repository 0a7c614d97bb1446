"""Boundaries that a case draws on a mesh by a test of position."""
