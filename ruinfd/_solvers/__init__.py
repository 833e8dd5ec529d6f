"""From a problem to its solution. Nothing here knows of models or of results."""
