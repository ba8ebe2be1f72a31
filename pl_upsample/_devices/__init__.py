"""The devices that run circuits for ``fit``, ``expectation`` and ``estimate``."""
