"""Word lattices: making them, reading them, and the posteriors and confidences that they give."""
