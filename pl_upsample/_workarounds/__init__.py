"""Every workaround for a dependency, and every use of a dependency's private name.

Each one says which version needs it. The tests have one for each fault, which fails once the
dependency has mended it. The hints that only save time show in ``benchmarks/``. Only
the ``pennylane`` folder imports PennyLane.
"""

from . import equinox  # noqa: F401  (it must run before anything else imports Equinox)
