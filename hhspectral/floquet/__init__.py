"""Eigenproblems, Krein signatures, and bounds on growth and searches for it."""
