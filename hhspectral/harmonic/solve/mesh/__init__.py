"""The response of a mesh, from one real factorisation and a small basis that is grown from the residual."""
