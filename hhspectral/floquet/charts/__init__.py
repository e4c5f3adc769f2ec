"""Instability along a line of models, however thin its tongues."""
