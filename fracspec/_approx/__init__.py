"""Approximation on [-1, 1]: Chebyshev series, chopping, quadrature, cross approximation."""
