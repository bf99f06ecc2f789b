"""`Fun`, and the choice of a basis and a length for it."""
