"""Losses bound to their data. ``model.Model`` says what the rest of the library asks of one."""
