"""Lower all of a thread's programs in one MLIR context.

JAX 0.10.2 makes a new context for each program, which takes milliseconds, and its caches then keep
a megabyte for each. The tests lower tens of thousands. Their results do not depend on the context.
"""

import threading

from jax._src.interpreters import mlir

new_context = mlir.make_ir_context
_own = threading.local()


def _shared():
    if not hasattr(_own, "context"):
        _own.context = new_context()
    return _own.context


def install():
    mlir.make_ir_context = _shared
