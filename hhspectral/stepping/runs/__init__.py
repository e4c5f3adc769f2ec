"""One solution followed in time, with its error."""
