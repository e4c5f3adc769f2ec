"""Modes, their errors and signatures, and the rule for verdicts."""
