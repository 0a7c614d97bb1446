"""The units of a case: their labels, the system that they form, and the conversion of outputs."""
