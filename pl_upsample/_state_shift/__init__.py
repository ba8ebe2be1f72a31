"""Exact gradients from two circuits for each parameter of a distribution."""
