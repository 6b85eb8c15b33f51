"""The public calls. Tables, labels, PyMC and ArviZ are read, checked and turned into arrays here."""
