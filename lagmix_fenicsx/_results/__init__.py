"""The numbers of a run. These modules import nothing heavy."""
