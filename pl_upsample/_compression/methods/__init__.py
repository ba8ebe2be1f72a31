"""Choose among the methods for one independent part."""

import contextlib

from ..._circuits.gates import cnot_count
from ..._distributions.base import Distribution
from ..._distributions.conditional import Network
from ..request import Request, Solution, Unreachable
from ..target import EXACT_QUBITS, Target
from . import network
from .mps.part import MOST_BITS
from .mps.planning import planned_train
from .table.planning import planned_table, table_may_serve

_TABLE_FIRST = 14  # qubits; for more, the table is tried only if a train fails
_CNOTS_A_SITE = 20  # a circuit with fewer for each variable is seldom beaten by a train


def best_solution(target: Target, request: Request, effort: float) -> Solution:
    """The cheapest circuit found for real amplitudes, or ``Unreachable``."""
    if isinstance(target.source, Network):
        if (reason := network.obstacle(target.source)) is not None:
            raise Unreachable(reason)
        first = network.planned_network(target.source, request)
        return (
            first if max(target.qubits) > MOST_BITS else _or_a_train(first, target, request, effort)
        )
    if len(target.qubits) == 1 or not isinstance(target.source, Distribution):
        return planned_table(target, request, effort)
    if target.is_signed:
        if not table_may_serve(target, request.infidelity):
            raise Unreachable(
                "a Wavefunction needs a table, and these variables make too large a one. Use fewer."
            )
        return planned_table(target, request, effort)
    if sum(target.qubits) <= _TABLE_FIRST:
        return _or_a_train(planned_table(target, request, effort), target, request, effort)
    try:
        solution = planned_train(target, request, effort)
    except Unreachable:
        if table_may_serve(target, request.infidelity):
            with contextlib.suppress(Unreachable):
                return planned_table(target, request, effort)
        raise
    if sum(target.qubits) <= EXACT_QUBITS:
        target.amplitudes(target.qubits)  # for its checks and warnings
    else:
        target.warn()
    return solution


def _or_a_train(first: Solution, target: Target, request: Request, effort: float) -> Solution:
    found = [first]
    if cnot_count(request.machine.gates([first.part])) > _CNOTS_A_SITE * len(target.qubits):
        with contextlib.suppress(Unreachable):
            found.append(planned_train(target, request, effort))
    return min(
        found,
        key=lambda each: (each.infidelity > request.infidelity, request.machine.cost(each.part)),
    )
