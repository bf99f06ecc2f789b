"""Fractional integrals, derivatives and equations to machine precision."""
