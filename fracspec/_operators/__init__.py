"""Operators, and the rewriting of an equation as an integral equation of the second kind."""
