"""Building, storing and factorising the matrices of operators."""
