"""Solves by elimination, each for one shape of network."""
