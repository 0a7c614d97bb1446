"""Meshing a drawing with gmsh: a .geo script, or a STEP, BREP or IGES file."""
