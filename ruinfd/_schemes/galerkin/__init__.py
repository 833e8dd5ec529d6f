"""The default scheme: discontinuous Galerkin of high order, on a graded mesh."""
