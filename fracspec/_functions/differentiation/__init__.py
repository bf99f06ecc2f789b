"""Derivatives of a series, and their errors."""
