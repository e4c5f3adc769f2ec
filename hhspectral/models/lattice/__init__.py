"""The paper's lattice, as one builder of a network."""
