"""What holds for the paper's lattice alone: its effective model, edges, Hall effect, butterfly and design."""
