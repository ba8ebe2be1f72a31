"""Take the low bits off a smooth table, leaving a small core state.

Within a short cell a smooth amplitude is almost constant, so the lowest bits are plain rotations.
Within a longer one it is almost a line, a space of two dimensions, which one qubit can hand down to
the next bit with two CNOTs. That is a matrix product state with rank 1 or 2 at each bond.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._base import progress
from ...._base.arrays import Floats
from ...._circuits.layout import QUARTER_TURN
from ...file_checks import Record, read_floats, read_indices
from ...gate_wires import GateWires
from ...optimise.ansatz import Ansatz, block_matrices
from ...optimise.search import Goal, Search, Tuning

# For a link's angles: the infidelity that counts as none, and how to reach it.
_EXACT, _STARTS, _TO_THE_PLANE = 1e-24, 20, Tuning(100, 1e-3)


class Link(NamedTuple):
    """Gates that add a new lowest bit to one variable: an RY, and perhaps two blocks."""

    axis: int
    angles: Floats

    @property
    def cnots(self) -> int:
        return len(self.angles) // 2

    def isometry(self) -> Floats:
        """From nothing to the new bit, or from the bit above it to both."""
        new = np.array([[np.cos(self.angles[0] / 2)], [np.sin(self.angles[0] / 2)]])
        if len(self.angles) == 1:
            return new
        first, second = block_matrices(self.angles[1:])
        return (second @ first).reshape(4, 2, 2) @ new[:, 0]

    def gates(self, wire: int) -> list[GateWires]:
        """The layout, for a new bit on ``wire``."""
        block: list[GateWires] = [(wire - 1, wire), (wire - 1,), (wire,)]
        return [(wire,), *block * self.cnots]

    def record(self) -> Record:
        return {"axis": self.axis, "angles": self.angles.tolist()}

    @classmethod
    def from_record(cls, record: Record, variables: int) -> "Link":
        (axis,) = read_indices([record["axis"]], variables)
        return cls(axis, read_floats(record["angles"], 1 if len(record["angles"]) == 1 else 5))


def transform(xp: Any, table: Any, axis: int, matrix: Any) -> Any:
    """Apply a matrix to the lowest bits of one axis."""
    moved = xp.moveaxis(table, axis, -1)
    result = moved.reshape(-1, matrix.shape[1]) @ matrix.T
    return xp.moveaxis(result.reshape(*moved.shape[:-1], -1), -1, axis)


def with_links(xp: Any, table: Any, links: Sequence[Link]) -> Any:
    """Put back the bits of these links, which are in the order of peeling."""
    for link in reversed(links):
        table = transform(xp, table, link.axis, link.isometry())
    return table


class Peeled(NamedTuple):
    """What is left of a state and its tangents, stacked on a last axis, after the links."""

    table: Floats
    links: tuple[Link, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.table.shape[:-1]).bit_length() - 1

    @property
    def cnots(self) -> int:
        return sum(link.cnots for link in self.links)

    def kept(self) -> Floats:
        """The squared length of the state, then of each tangent."""
        return (self.table**2).reshape(-1, self.table.shape[-1]).sum(axis=0)

    def without(self, *links: Link) -> "Peeled":
        """What is left when these links are taken off too."""
        table = self.table
        for link in links:
            table = transform(np, table, link.axis, link.isometry().T)
        return Peeled(table, self.links + links)


def peel(peeled: Peeled, rank: int, floors: Floats, smallest: int, even: bool = False) -> Peeled:
    """Add links of one rank while ``kept`` stays above the floors, down to the smallest core.

    ``even`` links of rank 1 leave their bit in |+>, which takes no rotation.
    """
    allowed = peeled.kept() - floors
    if not (allowed > 0).all():
        return peeled
    while peeled.size > smallest:
        progress.advance()
        axes = [a for a, length in enumerate(peeled.table.shape[:-1]) if length >= 2 * rank]
        options = [
            peeled.without(
                Link(axis, np.array([QUARTER_TURN]))
                if even
                else best_link(peeled, axis, rank, allowed)
            )
            for axis in axes
        ]
        options = [option for option in options if (option.kept() >= floors).all()]
        if not options:
            break
        peeled = max(options, key=lambda option: option.kept()[0])
    return peeled


def best_link(peeled: Peeled, axis: int, rank: int, allowed: Floats) -> Link:
    """The link that loses least, in multiples of what the state and each tangent may lose."""
    cells = np.moveaxis(peeled.table / np.sqrt(allowed), axis, -1).reshape(-1, 2 * rank)
    vectors = np.linalg.eigh(cells.T @ cells)[1]
    if rank == 2:
        return Link(axis, _angles_spanning(vectors[:, -2:]))
    cos, sin = vectors[:, -1] * (np.sign(vectors[:, -1].sum()) or 1)
    return Link(axis, np.array([2 * np.arctan2(sin, cos)]))


def _angles_spanning(plane: Floats) -> Floats:
    """A link's five angles, for an isometry onto the given plane.

    A sixth angle turns the input, so that the isometry may equal these two columns. Without it,
    the plane is the same.
    """
    half, random = 0.5**0.5, np.random.default_rng(0)
    goal = Goal(half * plane.ravel(), _EXACT, np.empty((plane.size, 0)), 1.0, half * np.eye(2))
    search = Search(goal, effort=0)
    for start in random.uniform(-1.5, 1.5, (_STARTS, 6)):
        found = search.tune(Ansatz(2, ((0, 1),) * 2, start, None, goal.inputs), *_TO_THE_PLANE)
        if found.good:
            break
    return found.ansatz.angles[1:]
