"""The rows of benchmark.py. Each public function that yields rows is a benchmark."""
