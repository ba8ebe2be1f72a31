"""Workarounds for PennyLane. Each leaves circuits without this package's templates as they were."""
