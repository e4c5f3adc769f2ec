"""Argument checks, units, arrays, the machine's resources, and the making of a result."""
