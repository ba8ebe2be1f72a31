"""Which pairs of qubits a chip can join by a CNOT."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

from .chip import DEAD, Edge, errors_of, graph_of
from .placement import chosen_edges, chosen_nodes, pieces


class Wiring:
    """A connected graph on the positions 0 to ``size - 1``. An edge serves in both directions.

    ``nodes`` has the chip's own number for each position. If they are given, they were chosen
    from a chip, and could as well be in another order.
    """

    def __init__(self, size: int, edges: Iterable[Edge], nodes: Sequence[int] = ()) -> None:
        adjacent = np.zeros((size, size))
        for edge in edges:
            adjacent[edge] = 1
        lengths, before = shortest_path(adjacent, directed=False, return_predecessors=True)
        self.size, self.nodes = size, tuple(nodes or range(size))
        self.is_chosen = bool(nodes)
        self.distances: list[list[int]] = lengths.astype(int).tolist()
        self._before: list[list[int]] = before.tolist()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Wiring) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(map(tuple, self.distances)))

    def reordered(self, order: Sequence[int]) -> "Wiring":
        """The same graph, with these of its positions as 0, 1, 2 and so on."""
        return Wiring(self.size, self.among(order), [self.nodes[each] for each in order])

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
    """Check a ``coupling`` argument, and choose ``size`` of its nodes.

    None stands for a chip that joins every pair. A graph of just the nodes 0 to ``size - 1`` keeps
    their order.
    """
    if coupling is None:
        return None
    if isinstance(coupling, str) and coupling == "line":
        return Wiring(size, itertools.pairwise(range(size)))
    errors = errors_of(coupling)
    graph = graph_of(errors) or {0: {}}
    if (largest := len(pieces(graph)[0])) < size:
        dead = sum(error is not None and error >= DEAD for error in errors.values())
        without = f" without its {dead} dead edges, whose error is {DEAD} or more" * bool(dead)
        raise ValueError(
            f"coupling must connect {size} qubits, but its largest connected part has "
            f"{largest}{without}. Use fewer qubits, or a larger chip."
        )
    if sorted(graph) == list(range(size)):
        return Wiring(size, chosen_edges(graph, range(size), whole=True))
    nodes = chosen_nodes(graph, size)
    return Wiring(size, chosen_edges(graph, nodes, whole=False), nodes)
