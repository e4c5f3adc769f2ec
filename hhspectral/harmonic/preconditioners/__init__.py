"""Approximate inverses of the harmonic operator."""
