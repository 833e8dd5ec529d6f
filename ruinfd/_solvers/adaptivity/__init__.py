"""Error control, for every solver: one loop, one error budget, one way to mark and refine cells."""
