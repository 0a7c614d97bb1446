"""The results in words and tables. These modules import nothing heavy."""
