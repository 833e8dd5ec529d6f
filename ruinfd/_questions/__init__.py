"""What users call. Each question turns a model into a problem, has it solved, and dresses the solution as a result."""
