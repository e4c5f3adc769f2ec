"""The one-period map as a matrix, dense or sparse."""
