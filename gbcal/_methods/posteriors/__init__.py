"""Posteriors beyond the paper's, and ways to draw from them that need no NUTS."""
