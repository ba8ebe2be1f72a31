"""From a log-density to its values on a grid: wrapped sums, and the masses of cells."""
