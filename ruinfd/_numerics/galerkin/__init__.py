"""The discontinuous Galerkin discretisation: the mesh, and the local and nonlocal operators on it."""
