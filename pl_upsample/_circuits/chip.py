"""Read a chip's graph, and the errors of its edges, from whatever describes it."""

import math
import numbers
import operator
import reprlib
import statistics
from collections.abc import Iterator, Mapping
from typing import Any

Edge = tuple[int, int]
Graph = dict[int, dict[int, float]]  # for each node, its neighbours and the cost of a CNOT to each

DEAD = 0.5  # an edge with this error or more is never used; calibrations mark broken ones with 1
_LEAST_ERROR = 1e-9  # so that costs have ratios


def errors_of(coupling: Any) -> dict[Edge, float | None]:
    """Each edge, with its lower node first, and the least error that is given for it, if any."""
    try:
        listed = [(operator.index(a), operator.index(b), data) for a, b, data in _edges(coupling)]
    except (TypeError, ValueError):
        raise ValueError(
            f'coupling must be None, "line", or pairs of integers, but is {reprlib.repr(coupling)}.'
            " Pass edges such as [(0, 1), (1, 2)], a dict of neighbours, a NetworkX graph with "
            "integer nodes, or Qiskit's coupling map or backend."
        ) from None
    errors: dict[Edge, float | None] = {}
    for first, second, data in listed:
        edge = min(first, second), max(first, second)
        if first == second or edge[0] < 0:
            raise ValueError(
                f"coupling must join different nodes, numbered from 0 up, but has "
                f"{(first, second)}. Remove that edge."
            )
        known = [each for each in (_error(edge, data), errors.get(edge)) if each is not None]
        errors[edge] = min(known, default=None)
    return errors


def graph_of(errors: Mapping[Edge, float | None]) -> Graph:
    """The edges that are not dead. Each costs -log(1 - error), as a multiple of the median.

    So the costs along a circuit add up, and an edge with no error given costs 1.
    """
    costs = {
        edge: -math.log1p(-max(error, _LEAST_ERROR))
        for edge, error in errors.items()
        if error is not None and error < DEAD
    }
    usual = statistics.median(costs.values() or [1.0])
    graph: Graph = {node: {} for edge in sorted(errors) for node in edge}
    for (first, second), error in sorted(errors.items()):
        if error is None or error < DEAD:
            graph[first][second] = graph[second][first] = costs.get((first, second), usual) / usual
    return graph


def _edges(coupling: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Both ends of each edge, and whatever it carries."""
    target = getattr(coupling, "target", coupling)
    if hasattr(target, "build_coupling_map"):  # Qiskit's Target, or a backend that has one
        for name in target.operation_names:
            for qubits, properties in target[name].items():
                if qubits is not None and len(qubits) == 2:
                    yield qubits[0], qubits[1], getattr(properties, "error", None)
    elif hasattr(coupling, "weighted_edge_list"):  # rustworkx
        yield from coupling.weighted_edge_list()
    elif hasattr(coupling, "edges"):  # NetworkX
        edges = coupling.edges
        yield from edges(data=True) if hasattr(coupling, "adj") else _edges(edges)
    elif isinstance(coupling, Mapping):
        for key, value in coupling.items():
            if isinstance(key, tuple):
                first, second = key
                yield first, second, value
            else:
                for other in value:
                    yield key, other, value[other] if isinstance(value, Mapping) else None
    else:
        for edge in coupling:
            first, second, data = (*edge, None) if len(edge := tuple(edge)) == 2 else edge
            yield first, second, data


def _error(edge: Edge, data: Any) -> float | None:
    error = data.get("error") if isinstance(data, Mapping) else getattr(data, "error", data)
    if error is not None and not (isinstance(error, numbers.Real) and 0 <= float(error) <= 1):
        raise ValueError(
            f"coupling must have errors from 0 to 1, but edge {edge} has {reprlib.repr(error)}. "
            "Use 1 for a dead edge, and None where the error is not known."
        )
    return None if error is None else float(error)
