"""Choose the cheapest circuit for one table: peel it, then search or truncate, then refine."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...._base import limits, progress
from ...._base.arrays import Floats
from ...._sources.base import Source
from ...machine import Machine
from ...optimise.ansatz import Ansatz
from ...optimise.depth_and_rotations import refined
from ...optimise.growth import Growth
from ...optimise.search import MAX_QUBITS, Goal, Search, Strategy, Tuning
from ..walsh import walsh_circuit
from .part import TablePart
from .peeling import Peeled, peel, transform
from .searched_core import SearchedCircuit

_ANY_PAIRS = Strategy(Tuning(20, 0.02), patience=12, fresh_start_every=3)
_WIRED = _ANY_PAIRS._replace(patience=40)  # allowing only some pairs makes more dead ends
_MOST_SLACK = 0.005
_HEAD_START = 4  # CNOTs
_REFINED_QUBITS = 10  # links join the core, to be refined with it, up to this size
_GROWN_QUBITS, _QUICK_QUBITS = 9, 10  # the smallest core to grow, and the largest that is preferred
_GROWTH_EFFORT = 5  # as a multiple of the usual
_GROWTH_SHARES = ((0.3, 0.6), (0.1, 0.75), (0.6, 0.85))  # lost to links of rank 1, and to all
_WORTH_PRUNING = 70  # CNOTs; a longer grown layout is not beaten by the usual search


def cheapest(
    source: Source,
    bits: tuple[int, ...],
    table: Floats,
    allowed: float,
    effort: float,
    machine: Machine,
    thorough: bool = False,
) -> TablePart:
    """The best of a Walsh circuit in each bit order, and of searches after each way of peeling.

    ``table`` holds the amplitudes on the top ``bits``, and then their tangents. Refining takes as
    much ``effort`` again. If it is ``thorough``, a large core is first grown with more effort.
    """
    missed = math.sqrt(max(allowed, 1e-8))
    whole = Peeled(_eased(table, allowed, missed))
    lengths = whole.kept()

    def floors(share: float) -> Floats:
        return lengths - np.array([share * allowed] + [3 * missed] * (table.shape[-1] - 1))

    def goal(peeled: Peeled) -> Goal:
        columns, kept = peeled.table.reshape(-1, table.shape[-1]), peeled.kept()[0]
        return Goal(
            columns[:, 0] / kept**0.5, (allowed - (1 - kept)) / kept, columns[:, 1:], missed
        )

    def part(peeled: Peeled, core: Any) -> TablePart:
        return TablePart(source.qubits, bits, peeled.links, core)

    even = peel(whole, 1, floors(0.7), 1, even=True) if machine.minimize == "rotations" else whole
    plain = peel(even, 1, floors(0.7), 1)
    if plain.size > limits.MAX_GATE_QUBITS:  # give up what the largest circuit cannot hold
        plain = peel(plain, 1, np.zeros(table.shape[-1]), limits.MAX_GATE_QUBITS)
    found = [
        part(plain, walsh_circuit(goal(plain), top, source.is_signed)) for top in (False, True)
    ]

    counting = machine._replace(minimize="cnots")
    fewest, left = min(counting.cost(each)[0] for each in found), effort
    if not machine.counts_only_cnots:  # a searched layout may still win when it is refined
        fewest += _HEAD_START
    searched, large_cores = [], _large_cores(even, floors) if thorough else []
    for peeled in large_cores:
        progress.extend(2 * effort)
        pairs = machine.allowed(part(peeled, None).core_wires)
        growth = Growth(goal(peeled), _GROWTH_EFFORT * effort, pairs)
        if (ansatz := growth.grown(fewest - peeled.cnots)) is not None:
            searched.append(part(peeled, SearchedCircuit(ansatz)))
            fewest = min(fewest, counting.cost(searched[-1])[0])
        if ansatz is None or growth.spent > effort:
            break
    peelings = () if large_cores and fewest > _WORTH_PRUNING else _peelings(plain, floors)
    options = [each for each in peelings if each.size <= MAX_QUBITS]
    for index, peeled in enumerate(options):
        if fewest <= peeled.cnots or goal(peeled).infidelity <= 0:
            continue
        # The first is the most promising, and a large core needs all the effort.
        last = index == len(options) - 1 or peeled.size > 7
        pairs = machine.allowed(part(peeled, None).core_wires)
        search = Search(goal(peeled), left if last else 0.6 * left, pairs)
        strategy = _ANY_PAIRS if pairs is None else _WIRED
        if (ansatz := search.run(strategy, fewer_than=fewest - peeled.cnots)) is not None:
            searched.append(part(peeled, SearchedCircuit(ansatz)))
            fewest = counting.cost(searched[-1])[0]
        left -= search.spent

    if searched and not machine.counts_only_cnots:
        start = _absorbed(best := min(searched, key=machine.cost))
        small, large = (whole.without(*each.links) for each in (best, start))
        # What the absorbed links lost of the tangents may still be missed.
        lost = (large.kept() - small.kept())[1:].max(initial=0)
        wider = goal(large)._replace(missed=missed + lost)
        searched.append(_refined(start, wider, effort, machine))
    return min(found + searched, key=machine.cost)


def product(source: Source, bits: tuple[int, ...], table: Floats) -> TablePart:
    """A circuit with no CNOT. Its core is as large as a search can tune, so that it can follow."""
    state = Peeled(table[..., :1])
    peeled = peel(state, 1, np.zeros(1), MAX_QUBITS)
    # Taking off every bit in turn gives each one's angle, also where the amplitudes have signs.
    angles, counts = np.zeros(peeled.size), [n.bit_length() - 1 for n in peeled.table.shape[:-1]]
    ends, bare = np.cumsum(counts), peel(Peeled(peeled.table), 1, np.zeros(1), 0)
    for link in bare.links:
        ends[link.axis] -= 1
        angles[ends[link.axis]] = link.angles[0]
    angles[0] += 2 * np.pi * (bare.table.item() < 0)
    return TablePart(
        source.qubits, bits, peeled.links, SearchedCircuit(Ansatz(peeled.size, (), angles))
    )


def _absorbed(part: TablePart) -> TablePart:
    while part.links and part.links[-1].cnots and len(part.core_wires) < _REFINED_QUBITS:
        part = part.absorbed()
    return part


def _refined(part: TablePart, goal: Goal, effort: float, machine: Machine) -> TablePart:
    def with_core(ansatz: Any) -> TablePart:
        return dataclasses.replace(part, core=SearchedCircuit(ansatz))

    pairs = machine.allowed(part.core_wires)
    return with_core(refined(part.core.ansatz, goal, effort, pairs, machine, with_core))


def _eased(table: Floats, allowed: float, missed: float) -> Floats:
    """Shorten tangents that have a jump, such as a Laplace's in mu, so that more may be missed.

    Following a jump exactly takes hundreds of CNOTs, and smooth expectations hardly see it. It
    shows in what a tangent loses when the state, averaged over cells, is still almost right.
    """
    cells, mean = Peeled(table), np.full((1, 2), 0.5**0.5)
    for axis in range(table.ndim - 1):
        while cells.table.shape[axis] > 1:
            coarser = Peeled(transform(np, cells.table, axis, mean))
            if 1 - coarser.kept()[0] > 20 * allowed * (axis + 1) / (table.ndim - 1):
                break
            cells = coarser
    slack = np.clip(1 - cells.kept()[1:], 0, _MOST_SLACK)
    return table * np.append(1, np.sqrt(missed / (missed + slack)))


def _peelings(plain: Peeled, floors: Any) -> Iterator[Peeled]:
    """Cores of a few sizes. A larger one can save CNOTs, but is harder to search."""
    seen = set()
    for loose, smallest in ((False, 5), (True, 5), (False, 6)):
        start = peel(plain, 1, floors(0.93), 1) if loose else plain
        peeled = peel(start, 2, floors(0.95 if loose else 0.8), smallest)
        if (peeled.size, peeled.cnots) not in seen:
            seen.add((peeled.size, peeled.cnots))
            yield peeled


def _large_cores(whole: Peeled, floors: Any) -> list[Peeled]:
    """Up to two cores to grow a layout for; none if links can leave a small one at little loss."""
    cores: dict[tuple[int, int], Peeled] = {}
    for plainly, in_all in _GROWTH_SHARES:
        core = peel(peel(whole, 1, floors(plainly), 1), 2, floors(in_all), _GROWN_QUBITS - 1)
        if not cores and core.size < _GROWN_QUBITS:
            return []
        cores[core.size, core.cnots] = core
    found = [core for core in cores.values() if core.size <= MAX_QUBITS]
    return sorted(found, key=lambda core: core.size > _QUICK_QUBITS)[:2]
