"""Linear solvers, and the exponential of an operator."""
