"""Keep ``torch.compile`` out of this package's code, which it then runs between two graphs.

Torch 2.13 fails on an Equinox module that is half built, and would turn NumPy calls into its own.
``torch.compiler.disable`` is the cure, but as a decorator it would need Torch at import.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def uncompiled(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A function that ``torch.compile`` runs as it is."""
    disabled = list[Callable[_Arguments, _Result]]()

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if "torch._dynamo" not in sys.modules:
            return function(*args, **kwargs)
        if not disabled:
            disabled.append(sys.modules["torch"].compiler.disable(function))
        return disabled[0](*args, **kwargs)

    return call


_EquinoxType: Any = type(eqx.Module)


class BuiltUncompiled(_EquinoxType):
    """The metaclass of Equinox modules whose constructors ``torch.compile`` runs as they are."""

    __call__ = uncompiled(_EquinoxType.__call__)
