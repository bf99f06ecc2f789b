"""Solvers: equations, eigenvalues, resolvents and initial value problems."""
