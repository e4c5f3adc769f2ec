"""Explicit steps that follow the fastest frequency."""
