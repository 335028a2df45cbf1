"""Studies: many runs from one file, their statistics, and the search under a budget."""
