"""Record in words and tables. These modules import nothing heavy."""
