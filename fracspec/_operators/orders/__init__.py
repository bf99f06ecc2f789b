"""Integrals and derivatives of variable and of distributed order."""

from ..._pickles import former_attribute

__getattr__ = former_attribute(__name__)
