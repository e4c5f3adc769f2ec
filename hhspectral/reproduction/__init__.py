"""Every numerical figure of the paper, and its table, from the full equations."""
