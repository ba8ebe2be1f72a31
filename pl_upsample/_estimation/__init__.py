"""Expectations of a payoff, read off circuits."""
