"""Distributions, and how each one is tabulated on a grid."""
