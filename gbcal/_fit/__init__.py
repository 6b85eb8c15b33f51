"""Step one: minimise a loss, and estimate J and I."""
