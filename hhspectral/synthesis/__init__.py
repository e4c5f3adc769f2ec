"""Choosing a lattice for given hardware, and its component values."""
