"""Functions of the whole spectrum, as polynomials in a sparse operator: densities of states and Chern markers."""
