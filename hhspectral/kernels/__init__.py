"""Every compiled kernel, and the vector types that they use."""
