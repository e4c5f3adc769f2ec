"""How a method is chosen: a network's traits, what a method says of itself, and the runner that tries them."""
