"""Modes from dense matrices: of the whole network, or of a reduced model."""
