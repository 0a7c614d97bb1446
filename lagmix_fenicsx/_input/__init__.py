"""Reading and checking what a user gives: case files, meshes, drawings and grids."""
