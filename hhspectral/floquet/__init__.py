"""Floquet eigenproblems, Krein signatures, bounds on growth, and searches for growing modes."""
