"""Dense implicit steps, for stiff, massless, switched and nonlinear networks."""
