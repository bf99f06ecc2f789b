"""Solvers on an interval: equations, eigenvalues and resolvents."""
