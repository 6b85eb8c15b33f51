"""A user's PyMC model as a loss. PyMC itself is imported only inside functions."""
