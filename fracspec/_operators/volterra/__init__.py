"""Integral operators with a kernel that the user types."""
