"""Rules for the learning rate. Each takes a Sandwich, and is listed in ``registry``."""
