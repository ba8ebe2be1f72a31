"""Distributions that are made of others, from any library."""
