"""What every layer stands on: arrays, tracing, checks, limits, and the points of a grid."""
