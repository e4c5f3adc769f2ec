"""Functions that make a model from parts, or from another model."""
