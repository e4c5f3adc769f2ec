"""What an equation is made of: its terms, matrices, mass, steps, laws and sites, and how those are stored."""
