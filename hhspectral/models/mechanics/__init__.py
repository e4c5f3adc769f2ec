"""Mechanical networks."""
