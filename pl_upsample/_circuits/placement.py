"""Choose the qubits of a chip for a plan, and put them in the order of its bits.

Most of a plan's CNOTs join consecutive bits, so the choice is a path. Finding the best one is hard
in general. A beam search grows many paths side by side, one node at a time, and keeps those with
the least

    score = cost of the edges - CHORD_BONUS * chords + thrift * nodes lost,

where a *chord* is a further edge between two nodes that are close on the path, and a node is *lost*
if the path can no longer get to it. Thrift is 0 unless the path needs most of the chip.
"""

import heapq
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from .chip import Edge, Graph

_BEAM = 300  # paths
_BRANCHES = 6  # the most neighbours that are tried from the end of one
_THRIFTS = (0.0, 0.5, 4.0)  # in costs of a usual edge; each is tried until a path is long enough
_CHORD_BONUS = 0.1
_CHORD_SPAN = 8  # nodes of the path; a ring of a heavy-hex chip has 12, and so makes no chord
_POOR = 4.0  # an edge that costs this many usual ones is used only where no other will do
_VERY_POOR = 10.0  # and one that costs this many may be worse than a branch
_BRIDGE = 2.0  # CNOTs on each edge between two nodes that are not neighbours


class _Path(NamedTuple):
    score: float
    cost: float  # the score without the lost nodes
    nodes: tuple[int, ...]


def pieces(graph: Graph) -> list[set[int]]:
    """The connected parts, the largest first."""
    found: list[set[int]] = []
    left = set(graph)
    while left:
        found.append(_reached(graph, [min(left)], len(graph)))
        left -= found[-1]
    return sorted(found, key=len, reverse=True)


def chosen_nodes(graph: Graph, size: int) -> list[int]:
    """So many connected nodes, of a graph that has them: a path, or else a path with branches.

    If that takes a very poor edge, a choice without any such is compared with it.
    """
    nodes = _nodes(graph, size)
    sound = {a: {b: cost for b, cost in graph[a].items() if cost < _VERY_POOR} for a in graph}
    if _chain_cost(sound, nodes) <= _chain_cost(graph, nodes) or len(pieces(sound)[0]) < size:
        return nodes
    return min(nodes, _nodes(sound, size), key=lambda each: _chain_cost(graph, each))


def _chain_cost(graph: Graph, nodes: list[int]) -> float:
    """That of a CNOT from each node to the next, over these nodes alone."""
    costs = np.array([[graph[a].get(b, 0.0) for b in nodes] for a in nodes])
    around = _BRIDGE * np.diag(shortest_path(csr_array(costs)), 1)
    return float(np.where(np.diag(costs, 1) > 0, np.diag(costs, 1), around).sum())


def _nodes(graph: Graph, size: int) -> list[int]:
    starts = sorted(node for piece in pieces(graph) if len(piece) >= size for node in piece)
    best: tuple[int, ...] = ()
    for thrift in _THRIFTS:
        best = max(best, _best_path(graph, starts, size, thrift), key=len)
        if len(best) == size:
            break
    costs = [graph[a][b] for a, b in itertools.pairwise(best)]
    half = len(costs) // 2
    if sum(costs[:half]) > sum(costs[::-1][:half]):  # the top bits take the most CNOTs
        best = best[::-1]
    return _with_branches(graph, best, size)


def chosen_edges(graph: Graph, nodes: Sequence[int], whole: bool) -> list[Edge]:
    """The edges that a plan may use, as indices into the nodes: a spanning tree, and all others
    that are not poor.

    Unless the nodes are the ``whole`` chip, a path with no chord is left as a plain line. Its long
    rings would save little, and so the plan is the very one that a line gets.
    """
    index = {node: i for i, node in enumerate(nodes)}
    edges = sorted(
        (cost > _POOR and (whole or j - i > 1), j - i > 1 and not whole, cost, i, j)
        for i, node in enumerate(nodes)
        for other, cost in graph[node].items()
        if (j := index.get(other, -1)) > i
    )
    has_chord = whole or any(1 < j - i < _CHORD_SPAN and not poor for poor, *_, i, j in edges)
    piece, found = list(range(len(nodes))), []
    for poor, *_, i, j in edges:
        if piece[i] != piece[j]:
            piece = [piece[i] if each == piece[j] else each for each in piece]
        elif poor or not has_chord:
            continue
        found.append((i, j))
    return found


def _reached(graph: Graph, path: Sequence[int], enough: int) -> set[int]:
    """The path's nodes and those that its end leads to past none of them, up to ``enough``."""
    seen, waiting = set(path), [path[-1]]
    while waiting and len(seen) < enough:
        for other in graph[waiting.pop()]:
            if other not in seen:
                seen.add(other)
                waiting.append(other)
    return seen


def _best_path(graph: Graph, starts: list[int], size: int, thrift: float) -> tuple[int, ...]:
    """The best path of ``size`` nodes that is found, or else the longest."""
    paths = [_Path(0.0, 0.0, (node,)) for node in starts]
    for _ in range(size - 1):
        longer: dict[tuple[int, frozenset[int]], _Path] = {}
        for cost, nodes in sorted(each for path in paths for each in _steps(graph, path)):
            if (key := (nodes[-1], frozenset(nodes))) in longer:
                continue
            room = len(_reached(graph, nodes, len(graph) if thrift else size))
            if thrift or room >= size:
                longer[key] = _Path(cost + thrift * (len(graph) - room), cost, nodes)
            if not thrift and len(longer) == _BEAM:
                break
        if not longer:
            break
        paths = heapq.nsmallest(_BEAM, longer.values())
    return min(paths, key=lambda path: (path.cost, path.nodes)).nodes


def _steps(graph: Graph, path: _Path) -> list[tuple[float, tuple[int, ...]]]:
    """The costs and the nodes of the paths that are one node longer."""
    near, taken = path.nodes[1 - _CHORD_SPAN : -1], set(path.nodes)
    options = [
        (cost - _CHORD_BONUS * sum(graph[node].get(n, _POOR) < _POOR for n in near), node)
        for node, cost in graph[path.nodes[-1]].items()
        if node not in taken
    ]
    return [(path.cost + cost, (*path.nodes, node)) for cost, node in sorted(options)[:_BRANCHES]]


def _with_branches(graph: Graph, path: Sequence[int], size: int) -> list[int]:
    """Add the nodes that are nearest to the path, each right after the one that it is joined to."""
    nodes, away = list(path), dict.fromkeys(path, 0.0)
    while len(nodes) < size:
        distance, place, node = min(
            (away[own] + 1 + cost, -place, other)  # late places first, where there are few CNOTs
            for place, own in enumerate(nodes)
            for other, cost in graph[own].items()
            if other not in away
        )
        away[node] = distance
        nodes.insert(1 - place, node)
    return nodes
