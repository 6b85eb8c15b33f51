"""The ways in which ``calibrate`` can go. ``choice`` picks one."""
