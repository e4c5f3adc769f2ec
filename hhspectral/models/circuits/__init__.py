"""Electrical networks."""
