"""Modes followed along a line of models."""
