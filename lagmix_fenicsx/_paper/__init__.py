"""The reproduction of the paper: its exact solution, its table, and the verdict on both."""
