"""The former home of these operators."""

from .distributed_order import DistributedDerivative, DistributedIntegral, VariableIntegral

__all__ = ["DistributedDerivative", "DistributedIntegral", "VariableIntegral"]
