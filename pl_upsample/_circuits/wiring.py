"""Which pairs of qubits a chip can join by a CNOT."""

import itertools
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

Edge = tuple[int, int]


class Wiring:
    """A connected graph on the positions 0 to ``size - 1``. An edge serves in both directions.

    ``nodes`` has the chip's own number for each position.
    """

    def __init__(self, size: int, edges: Iterable[Edge], nodes: Sequence[int] = ()) -> None:
        adjacent = np.zeros((size, size))
        for edge in edges:
            adjacent[edge] = 1
        lengths, before = shortest_path(adjacent, directed=False, return_predecessors=True)
        if len(apart := np.flatnonzero(np.isinf(lengths[0]))):
            raise ValueError(
                f"coupling must connect all the positions 0 to {size - 1}, but no path leads from "
                f"0 to {apart.tolist()}. Choose a connected part of the chip, and number it from 0."
            )
        self.size, self.nodes = size, tuple(nodes or range(size))
        self.distances: list[list[int]] = lengths.astype(int).tolist()
        self._before: list[list[int]] = before.tolist()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Wiring) and self.distances == other.distances

    def __hash__(self) -> int:
        return hash(tuple(map(tuple, self.distances)))

    def path(self, start: int, end: int) -> list[int]:
        """A shortest path, with both its ends."""
        found = [start]
        while found[-1] != end:
            found.append(self._before[end][found[-1]])
        return found

    def among(self, positions: Sequence[int]) -> frozenset[Edge]:
        """The edges between these positions, both ways, as indices into them. Where those leave
        separate pieces, the closest positions of two pieces count as joined too.
        """
        lengths = np.array(self.distances)[np.ix_(positions, positions)]
        joined = (lengths == 1) | (minimum_spanning_tree(lengths).toarray() > 0)
        return frozenset((a, b) for a, b in np.argwhere(joined | joined.T).tolist())


def wiring_of(coupling: Any, size: int) -> Wiring | None:
    """Check a ``coupling`` argument. None stands for a chip that joins every pair."""
    if coupling is None:
        return None
    if isinstance(coupling, str) and coupling == "line":
        return Wiring(size, itertools.pairwise(range(size)))
    try:
        pairs = getattr(coupling, "edges", coupling)  # NetworkX iterates over the nodes
        edges = [(operator.index(first), operator.index(second)) for first, second in pairs]
    except (TypeError, ValueError):
        raise ValueError(
            f'coupling must be None, "line", or pairs of integers, but is {coupling!r}. '
            "Pass edges such as [(0, 1), (1, 2)]."
        ) from None
    for edge in edges:
        if edge[0] == edge[1] or not all(0 <= end < size for end in edge):
            raise ValueError(
                f"coupling must join different positions from 0 to {size - 1}, but has {edge}. "
                f"Choose {size} qubits of the chip, and number them in the order of the wires."
            )
    return Wiring(size, edges)
