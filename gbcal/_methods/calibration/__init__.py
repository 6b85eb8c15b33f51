"""The mathematics of calibrating every interval at once."""
