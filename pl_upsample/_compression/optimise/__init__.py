"""Find a short circuit for a small state, and move its angles as that state moves."""
