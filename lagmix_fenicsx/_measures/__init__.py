"""What is measured beside the guarantee: true errors, flows and UFL functionals."""
