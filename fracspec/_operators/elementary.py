"""The former home of these operators."""

from .integrals_and_derivatives import Caputo, Derivative, Integral, RiemannLiouville, RieszIntegral
from .multiply_and_evaluate import At, Multiply

__all__ = ["At", "Caputo", "Derivative", "Integral", "Multiply", "RiemannLiouville", "RieszIntegral"]
