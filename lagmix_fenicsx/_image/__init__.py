"""Bounds on the effective conductivity of an image, with no mesh. See docs/images.md."""
