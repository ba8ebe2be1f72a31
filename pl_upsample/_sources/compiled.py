"""A function of a source's table as one compiled call, for training in Torch or autograd.

The call also gives each table, and whether it is plainly sound. If not, it goes through the checks
and warnings of any known table. Whatever cannot be compiled runs operation by operation instead.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .._base import programs
from .._base.bridge import bridged
from .._distributions.table import Table, Term
from .._tables import jumps
from .base import Source
from .blocks import Product
from .sampled import Sampled

_MOST_QUBITS_FORWARD = 16  # beyond this, a column of slopes costs more than a second call


class _Report(NamedTuple):
    """What compiled code found out about one part."""

    is_sound: Any
    table: Table
    moving_jumps: list[jumps.Finding]


def from_table(function: Callable[[Source], Any], source: Source) -> Any:
    """``bridged(function, source)``, for a function that asks the source only for whole tables.

    It must be defined at the top of a module, and read nothing but its argument.
    """
    return bridged(function, source, shortcut=functools.partial(_in_one_call, function))


def _in_one_call(
    function: Callable[[Source], Any], source: Any, moving: Sequence[Any]
) -> tuple[Any, programs.Pull]:
    pinned = [_pinned(part, moving) for part in source.parts]
    whole = pinned[0] if len(pinned) == 1 else Product(source.grids, tuple(pinned))
    small = source.n_qubits <= _MOST_QUBITS_FORWARD
    outputs, pull, reports = programs.linearise(_with_reports(function), whole, moving, small)
    for original, part, report in zip(source.parts, pinned, reports, strict=True):
        if not report.is_sound:
            original._valid()
            part._checked(report.table)
        jumps.warn_of(report.moving_jumps)
    return outputs, pull


def _pinned(part: Source, moving: Sequence[Any]) -> Sampled:
    if not isinstance(part, Sampled):
        raise programs.Uncompilable
    if part.is_signed and {*map(id, moving)}.isdisjoint(map(id, jax.tree.leaves(part))):
        raise programs.Uncompilable  # a constant's phase may be linear, which only its values show
    if part.distribution._is_built_in:
        return part
    return dataclasses.replace(part, distribution=part.distribution._pinned())


@functools.cache
def _with_reports(function: Callable[[Source], Any]) -> Callable[[Any], Any]:
    def traced(source: Any) -> tuple[Any, list[_Report]]:
        parts, grids = source.parts, source.grids
        ready = tuple(part.tabulated() for part in parts)
        reports = [_report(part, each.found) for part, each in zip(parts, ready, strict=True)]
        return function(ready[0] if len(ready) == 1 else Product(grids, ready)), reports

    return traced


def _report(part: Sampled, table: Table) -> _Report:
    fixed, table = jax.lax.stop_gradient((part, table))
    table = table._replace(terms=(Term(table.log()),))
    return _Report(jnp.all(fixed.is_plainly_sound(table)), table, part.moving_jumps(table))
