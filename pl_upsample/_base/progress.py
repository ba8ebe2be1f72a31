"""Progress bars, which appear only when a call takes long."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

from . import checks

_AFTER_SECONDS = 2
_AS_A_SHARE = "{l_bar}{bar}| {elapsed}"

_innermost: ContextVar[Any] = ContextVar("bar", default=None)


@contextlib.contextmanager
def bar(name: str, total: float, shown: bool, counted: bool = False) -> Iterator[Any]:
    """A context with a bar on the standard error stream. It shows a share, unless ``counted``."""
    checks.option("progress", shown, (False, True))
    options = {"delay": _AFTER_SECONDS, "miniters": 0, "leave": False, "disable": not shown}
    with tqdm(
        desc=name, total=total, bar_format=None if counted else _AS_A_SHARE, **options
    ) as own:
        token = _innermost.set(own)
        try:
            yield own
        finally:
            _innermost.reset(token)


def advance(amount: float = 0.0) -> None:
    """Move the innermost bar, if there is one. An amount of 0 only updates its clock."""
    if (own := _innermost.get()) is not None:
        own.update(max(0, min(amount, own.total - own.n)))


def extend(amount: float) -> None:
    """Tell the innermost bar that this much work is left, whatever was foreseen."""
    if (own := _innermost.get()) is not None:
        own.total = own.n + amount
