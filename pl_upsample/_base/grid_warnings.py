"""The package's one kind of warning."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Literal

Topic = Literal["grid", "divergence"]

# Each thread has its own value. Python's warning filters are shared by all, so they are left alone.
_heard: ContextVar[frozenset[Topic]] = ContextVar(
    "heard", default=frozenset({"grid", "divergence"})
)


class GridWarning(UserWarning):
    """The grid suits the distribution badly, so the table may not be what was meant."""


def is_heard(topic: Topic = "grid") -> bool:
    """Whether a warning on this topic would be issued here."""
    return topic in _heard.get()


def warn(message: str, topic: Topic = "grid") -> None:
    """Issue a GridWarning that points at the caller's own code."""
    if not is_heard(topic):
        return
    ours = {"pl_upsample", "equinox", "jax", "pennylane", "contextlib", "torch", "autograd"}
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GridWarning, stacklevel=level)


@contextlib.contextmanager
def quiet(but: Topic | None = None) -> Iterator[None]:
    """A context without GridWarnings, for tables that are only resampled or on the way to one.

    A wrapped sum that diverges does so at any resolution, so that topic may be let through.
    """
    token = _heard.set(_heard.get() & {but})
    try:
        yield
    finally:
        _heard.reset(token)
