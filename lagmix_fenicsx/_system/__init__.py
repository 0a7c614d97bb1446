"""Errors, files, the machine and MPI: what every other layer stands on."""
