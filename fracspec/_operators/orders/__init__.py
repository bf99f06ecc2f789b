"""Integrals and derivatives of variable and of distributed order."""
