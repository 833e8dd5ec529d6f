"""Monte Carlo simulation: a second opinion that shares none of the solvers' numerics."""
