"""Sums with a term for each variable: their register, and their distribution without a table."""
