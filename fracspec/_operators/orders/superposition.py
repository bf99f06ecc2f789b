"""The former home of these operators."""

from .distributed_order import DistributedDerivative, DistributedIntegral
from .variable_order import VariableIntegral

__all__ = ["DistributedDerivative", "DistributedIntegral", "VariableIntegral"]
