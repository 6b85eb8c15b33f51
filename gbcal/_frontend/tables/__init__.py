"""From a formula and a table, or from arrays, to one checked design."""
