"""What a method of compression is asked for one independent part, and what it answers."""

from collections.abc import Callable
from typing import NamedTuple

from .._sources.base import Source
from .machine import Machine
from .parts import Part
from .reading import WholeTable

LOOSEST = 1 - 1e-9  # the infidelity that asks a method for its shortest circuit
STANDARD_ERRORS = 2  # by which an estimate must be under the request


class Request(NamedTuple):
    """The checked options of ``compress``, and how far the work on them has come.

    If only ``max_cnots`` was given, ``infidelity`` starts as 1.
    """

    infidelity: float
    trainable: bool
    machine: Machine
    progress: bool
    effort: float = 1.0  # for ``planned``, a share of the usual; for a method, as in ``Search``
    rival: int | None = None  # the CNOTs of the best circuit from an earlier method
    max_cnots: int | None = None  # a method may ignore it: ``budget.py`` varies the infidelity
    thorough: bool = False  # whether a large core is grown with care, as an image's should be
    table: WholeTable | None = None  # of the part that the methods are working on

    def table_of(self, source: Source) -> WholeTable:
        """The part's whole table, which the methods share, so that it is built once at most."""
        return self.table or WholeTable(source)


class Solution(NamedTuple):
    """A circuit and its infidelity. An estimate from random samples has a standard error."""

    part: Part
    infidelity: float
    estimated: bool = False
    standard_error: float = 0.0

    @property
    def bound(self) -> float:
        """What the infidelity is very likely under."""
        return self.infidelity + STANDARD_ERRORS * self.standard_error


class Unreachable(Exception):
    """Why a method cannot meet a request, and the cure."""


class Method(NamedTuple):
    """One way to compress. ``methods.METHODS`` lists them all."""

    takes: Callable[[Source, Request], bool]  # whether it is meant for the source, and worth trying
    solve: Callable[[Source, Request], Solution]  # or raises Unreachable with what stops it
    part: type[Part]  # the kind of part in its solutions
