"""Functions with their errors: the numbers behind results."""
