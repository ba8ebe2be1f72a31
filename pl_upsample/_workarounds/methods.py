"""Modules with Python's own bound methods.

Equinox 0.13 builds a further module each time that a method is looked up, so that the method is a
pytree. That takes 20 microseconds, and a training step looks up some dozens.
"""

import equinox as eqx


class PlainMethods(eqx.Module):
    """For classes whose methods are private, and are never passed to a compiled function."""

    __getattribute__ = object.__getattribute__
