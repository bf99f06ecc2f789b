"""Operators, and the rewriting of a differential equation as an integral one."""
