"""Pictures, drawn from arrays and functions. Matplotlib is imported only when one is drawn."""
