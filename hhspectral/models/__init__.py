"""Networks, and the builders that make them."""
