"""What is asked of one independent part, and what a method makes of it."""

from typing import NamedTuple

from .machine import Machine
from .parts import Part


class Request(NamedTuple):
    """The checked options of ``compress``, and the share of its usual effort to spend."""

    infidelity: float
    trainable: bool
    machine: Machine
    progress: bool
    effort: float = 1.0


class Solution(NamedTuple):
    """A circuit and its infidelity. An estimate from random samples has a standard error."""

    part: Part
    infidelity: float
    estimated: bool = False
    standard_error: float = 0.0


class Unreachable(Exception):
    """Why a method cannot meet a request, and the cure."""
