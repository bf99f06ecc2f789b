"""Compiled loops. Python allocates; a kernel checks the shapes and fills its output."""
