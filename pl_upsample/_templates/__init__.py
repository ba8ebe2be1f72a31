"""PennyLane operations, one a file. What they share is in ``machinery``."""
