"""The fractional Laplacian, and other derivatives from both sides."""
