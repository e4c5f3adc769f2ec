"""The harmonic operator, the window on which it acts, and what is read from its solutions."""
