"""The one statement of a problem, and what can be known of it before any grid is chosen."""
