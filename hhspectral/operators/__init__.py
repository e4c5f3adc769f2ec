"""Discretisations of a network: harmonic balance, its preconditioner, and time stepping."""
