"""Weak signals and noise in pumped devices."""
