"""Variable transforms, and the bases of transplanted Chebyshev polynomials that they give."""
