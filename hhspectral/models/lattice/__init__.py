"""The Hofstadter lattice of Salerno, Ozawa, Price and Carusotto, as one builder of a network."""
