"""Solutions that mathematics knows, against which the true errors are measured."""
