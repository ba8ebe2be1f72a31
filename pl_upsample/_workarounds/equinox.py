"""Import Equinox, and explain the one pair of versions that cannot be ruled out in advance.

Equinox 0.13.0 does not import with JAX 0.10. It is also the last that allows JAX 0.7.1, which
Catalyst 0.15 needs, and a requirement cannot depend on another package's version.
"""

import importlib
from importlib.metadata import version

try:
    importlib.import_module("equinox")
except AttributeError as error:
    raise ImportError(
        f"Equinox must be at least 0.13.1 with JAX {version('jax')}, but is {version('equinox')}. "
        "Run: pip install --upgrade equinox"
    ) from error
