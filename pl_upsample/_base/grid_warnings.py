"""The package's one kind of warning."""

import contextlib
import inspect
import warnings
from typing import Any


class GridWarning(UserWarning):
    """The grid suits the distribution badly, so the table may not be what was meant."""


def warn(message: str) -> None:
    """Issue a GridWarning that points at the caller's own code."""
    ours = {"pl_upsample", "equinox", "jax", "pennylane", "contextlib", "torch", "autograd"}
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GridWarning, stacklevel=level)


def quiet() -> contextlib.AbstractContextManager[Any]:
    """A context without GridWarnings, for tables that are only resampled or on the way to one."""
    return warnings.catch_warnings(action="ignore", category=GridWarning)
