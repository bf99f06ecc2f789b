"""Transforms and function spaces, and the choice among them."""
