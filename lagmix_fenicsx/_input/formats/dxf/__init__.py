"""Sections in DXF files, whose layers name the regions and the boundaries."""
