"""The distributions of SciPy, NumPyro, Distrax and Torch, read as this package's."""
