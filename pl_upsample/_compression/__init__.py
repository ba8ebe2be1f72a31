"""Approximate loaders with few CNOTs. Nothing here imports PennyLane."""
