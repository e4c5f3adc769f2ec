"""Harmonic balance: windows, the operator, its preconditioner, solves and frequency sweeps."""
