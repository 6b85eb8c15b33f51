"""Choosing a sampler for a model, and running it."""
