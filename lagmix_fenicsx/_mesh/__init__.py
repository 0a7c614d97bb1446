"""Meshes once they are read: checking, cutting, distributing and refining them."""
