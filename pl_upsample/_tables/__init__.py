"""From a distribution and a grid to a table of probabilities, and from a table to angles."""
