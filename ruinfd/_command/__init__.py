"""The `ruinfd` command: its arguments, case files with their formulas, and printed tables."""
