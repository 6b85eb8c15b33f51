"""What the book adds to the paper: units, selectors, stretching, widening. Arrays in, arrays out."""
