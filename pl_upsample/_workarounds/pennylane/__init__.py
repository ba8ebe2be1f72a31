"""Workarounds for PennyLane. ``introduction.py`` lists all that they change in it, and when."""
