"""Find the circuit of one site: peel its low bits, then grow and prune, or adapt an earlier one."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._base.arrays import Floats
from ...machine import Machine
from ...optimise.ansatz import Ansatz
from ...optimise.depth_and_rotations import refined
from ...optimise.search import Goal, Search, Strategy, Trial, Tuning
from ..table.part import TablePart
from ..table.peeling import Link, Peeled, best_link
from ..table.searched_core import SearchedCircuit

_ADAPTING, _POLISHING = Tuning(30, 0.01), Tuning(60, 1e-4)
_STRATEGY = Strategy(_ADAPTING, patience=24, fresh_start_every=6, breaks_ties=True, most_cnots=260)
_MOST_QUBITS = 9  # of a core
_GRACE = 6  # times the effort of a new layout, to find any good one at all
_NEAR = 30  # an earlier layout is a start if its errors are within so many times the allowed ones
_TRIED = 3  # earlier layouts
_FEWEST_BITS = 2  # of the variable, in the core
# The shares of what may be lost that links of rank 1 take, and all links together.
_PLAIN_LOSS, _LINKED_LOSS = 0.2, 0.35


class Problem(NamedTuple):
    """``table`` has the axes (x, outgoing bond, input, state and tangents).

    The circuit's squared overlap with the state must reach ``fidelity``.
    """

    qubits: int
    table: Floats
    inputs: Floats
    fidelity: float
    missed: float

    def goal(self, links: Sequence[Link]) -> Goal:
        """What is left for the core."""
        peeled = Peeled(self.table).without(*links)
        columns, kept = peeled.table.reshape(-1, self.table.shape[-1]), peeled.kept()[0]
        state, allowed = columns[:, 0] / kept**0.5, 1 - self.fidelity / kept
        return Goal(state, allowed, columns[:, 1:], self.missed, self.inputs)

    def site(self, links: Sequence[Link], ansatz: Ansatz | None) -> TablePart:
        """The part whose second variable, if it has one, is the outgoing bond."""
        bits, bond = (length.bit_length() - 1 for length in self.table.shape[:2])
        core = ansatz and SearchedCircuit(ansatz._replace(inputs=None))
        outgoing = (bond,) * (bond > 0)
        return TablePart((self.qubits, *outgoing), (bits, *outgoing), tuple(links), core)


class Effort(NamedTuple):
    """For a new layout and for an earlier one, and whether to try both."""

    new: float
    adapted: float
    both: bool


def site_for(
    problem: Problem, earlier: Sequence[TablePart], effort: Effort, machine: Machine
) -> TablePart | None:
    """``earlier`` sites have the same incoming bond."""
    found = []
    for links, trial in sorted(_adapted(problem, earlier, machine), key=_promise)[:1]:
        if trial.good and machine.minimize != "cnots":
            return problem.site(links, trial.ansatz)
        found.append(_searched(problem, links, trial.ansatz._replace(free=None), effort, machine))
    if effort.both or not found:
        found.append(_searched(problem, _links(problem), None, effort, machine))
    return min(filter(None, found), key=machine.cost, default=None)


def _searched(
    problem: Problem, links: Sequence[Link], start: Ansatz | None, effort: Effort, machine: Machine
) -> TablePart | None:
    goal, wires = problem.goal(links), problem.site(links, None).core_wires
    if goal.infidelity <= 0 or len(wires) > _MOST_QUBITS:
        return None
    pairs, spent = machine.allowed(wires), effort.new if start is None else effort.adapted
    found = Search(goal, spent, pairs).run(_STRATEGY, start=start, grace=_GRACE * effort.new)
    if found is None:
        return None
    site = functools.partial(problem.site, links)
    if machine.minimize != "cnots":
        found = refined(found, goal, spent, pairs, machine, site)
    return site(found)


def _promise(start: tuple[Sequence[Link], Trial]) -> tuple[bool, float]:
    """Good layouts come first, the shortest of them; then the others by their errors."""
    links, trial = start
    cnots = trial.cnots + sum(link.cnots for link in links)
    return not trial.good, cnots if trial.good else trial.excess


def _adapted(
    problem: Problem, earlier: Sequence[TablePart], machine: Machine
) -> Iterator[tuple[Sequence[Link], Trial]]:
    """The latest layouts of the same shape, tuned for this site, if they come near."""
    shape = problem.site((), None)
    alike = [s for s in earlier if (s.qubits, s.bits) == (shape.qubits, shape.bits)]
    latest = {site.core.ansatz.pairs: site for site in alike}
    for site in [site for site in alike if latest[site.core.ansatz.pairs] is site][-_TRIED:]:
        ansatz, goal = site.core.ansatz._replace(inputs=problem.inputs), problem.goal(site.links)
        pairs = machine.allowed(site.core_wires)
        spare = problem.goal(()).infidelity * (1 - 2 * _LINKED_LOSS)
        if goal.infidelity > max(spare, 0) and (pairs is None or pairs >= set(ansatz.pairs)):
            trial = Search(goal, 0).tune(ansatz, *_ADAPTING)
            if trial.errors.max() < _NEAR:
                yield site.links, trial


def _links(problem: Problem) -> tuple[Link, ...]:
    peeled = Peeled(problem.table)
    whole, fewest = peeled.kept(), max(len(problem.inputs), 2**_FEWEST_BITS)
    allowed = np.append(whole[0] - problem.fidelity, np.full(len(whole) - 1, 3 * problem.missed))
    for rank, share in ((1, _PLAIN_LOSS), (2, _LINKED_LOSS)):
        while allowed[0] > 0 and len(peeled.table) > fewest:
            shorter = peeled.without(best_link(peeled, 0, rank, allowed))
            if (whole - shorter.kept() > share * allowed).any():
                break
            peeled = shorter
    return peeled.links


def tuned(site: TablePart, problem: Problem) -> TablePart:
    """The same layout, at the optimum for a slightly different problem."""
    core = site.core.tuned(problem.goal(site.links).state, problem.inputs, _POLISHING)
    return dataclasses.replace(site, core=core)
