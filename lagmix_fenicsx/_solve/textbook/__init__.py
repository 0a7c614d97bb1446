"""The textbook path: whole weak forms that DOLFINx assembles and MUMPS solves."""
