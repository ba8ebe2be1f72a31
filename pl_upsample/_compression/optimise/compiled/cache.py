"""Compile with Numba, and keep the code on disk where that is possible.

Numba writes beside the source, or in the user's cache folder if the package is read-only, and
replaces each file in one move, so processes may share it.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

if numba.config.DISABLE_JIT:
    raise RuntimeError(
        "compress needs Numba's compiler, which NUMBA_DISABLE_JIT turns off. Unset it."
    )

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]

# For functions that only compiled code calls. A division by zero gives an infinity, as in NumPy.
inner: Any = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def entry(signature: str) -> Callable[[Any], Any]:
    """A decorator for a function that Python calls. Other threads may run meanwhile."""

    def compiled(function: Any) -> Any:
        # Numba names its files by this, and would not notice a change in a function's callees.
        function.__qualname__ += f"_{_DIGEST}"
        options: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError):  # no folder can be written to, or the disk is full
            return numba.njit(signature, **options)(function)

    return compiled
