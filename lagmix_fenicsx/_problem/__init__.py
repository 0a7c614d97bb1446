"""Reading and checking a case: its keys, mesh, data and conditions."""
