"""This package's own families, and the bases that a new one builds on."""
