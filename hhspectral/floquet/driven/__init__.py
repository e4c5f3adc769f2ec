"""Driven responses from the motion over one period, with no harmonic cut off."""
