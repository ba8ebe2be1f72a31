"""Every workaround for a dependency, and every use of a dependency's private name.

Each one says which version needs it. ``tests/test_workarounds.py`` has a test for each that fails
once the dependency no longer does. Only the ``pennylane`` folder imports PennyLane.
"""

from . import equinox  # noqa: F401  (it must run before anything else imports Equinox)
