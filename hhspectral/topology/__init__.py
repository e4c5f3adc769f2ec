"""Bands and invariants of periodic networks and of their finite samples."""
