"""Reading claim amounts from files: bytes to rows, rows to a column, and checks that it is one claim a row."""
