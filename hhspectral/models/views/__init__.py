"""A network as a solver needs it: rescaled, split into blocks or among ranks, bounded, or reduced."""
