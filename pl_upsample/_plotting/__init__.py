"""Pictures of what is loaded, beside what a circuit gave."""
