"""Reading and writing mesh files and grid files."""
