"""One table of probabilities: its checks, its warnings, and its angles."""
