"""Losses bound to their data. ``contract.Model`` says what the rest of the library asks of one."""
