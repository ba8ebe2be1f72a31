"""Circuits as plain lists of gates, with their angles and costs. None imports PennyLane."""
