"""Running an analysis at many parameter values: in parallel, and with checkpoints."""
