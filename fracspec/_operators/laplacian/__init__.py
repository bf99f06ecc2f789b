"""The fractional Laplacian, and other derivatives from both sides."""

from ..._pickles import former_attribute

__getattr__ = former_attribute(__name__)
