"""Matrix files, as numerical and finite-element programs write them."""
