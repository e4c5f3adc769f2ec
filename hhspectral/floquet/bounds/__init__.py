"""Upper bounds on growth that need no eigenproblem."""
