"""Data as formulas or tables, with their values at points and their ranges over cells."""
