"""The total of a random number of claims: the count, the total's atoms, and the rest of its law."""
