"""Fitting a distribution to data through a circuit."""
