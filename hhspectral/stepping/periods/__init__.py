"""Whole periods of a state, by either explicit integrator behind one interface."""
