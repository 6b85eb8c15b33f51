"""Step three: draws from a posterior, as weighted points or ready for ArviZ."""
