"""From a float graph or filter to the integer program."""
