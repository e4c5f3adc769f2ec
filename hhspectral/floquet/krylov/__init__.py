"""A few modes of a large network, from products and solves with single vectors."""
