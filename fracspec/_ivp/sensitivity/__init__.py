"""The solution's derivatives with respect to `args`, the orders and the initial values."""
