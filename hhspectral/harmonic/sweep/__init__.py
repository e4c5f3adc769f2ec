"""Responses at many frequencies, for the cost of a few."""
