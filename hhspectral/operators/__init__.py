"""The harmonic and Floquet operators in the model's own units, for users' own solvers."""
