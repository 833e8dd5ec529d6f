"""Files that are written whole or not at all, and read with care. Nothing here knows a class of result."""
