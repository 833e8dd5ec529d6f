"""Functions as Legendre polynomials on panels, and their projection onto cells."""
