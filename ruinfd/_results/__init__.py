"""What the solvers return. Each kind of result has one file, and there writes, reads and draws itself."""
