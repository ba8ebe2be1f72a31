"""Find a short layout for a small state: grow it where that helps most, then prune it.

A layout with angles a prepares psi(a), whose derivatives are the columns of J. With C = [psi, J],

    unreached(v) = v - C (C'C + RIDGE)^-1 C'v

is the part of a vector that no small change of the angles can give. A layout has one error for the
target state t, and one for each tangent d, each as a multiple of what the goal allows:

    e_0 = (1 - <t|psi>**2) / infidelity,        e_i = <d_i|unreached(d_i)> / missed.

It is good when all are at most 1, and layouts are compared by excess = sum log(1 + e_i**2).

Every change is followed by Levenberg-Marquardt steps on all the angles, which solve

    (J'J + damping |t - psi|**2) step = J'(t - psi),

and then solve it again with the same J and the new psi. That correction costs little, and follows
the curved valleys of these problems.

The effort is counted in arithmetic and not in time, so the result does not depend on the machine's
load. The constants below were chosen on the cases of ``benchmarks/compressing.py``.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..._base import progress
from ..._base.arrays import Floats
from ..gate_wires import Pair
from .ansatz import Ansatz, generators
from .threads import in_order, thread_count

Widening = tuple[int, Pair, float]  # the arguments of Ansatz.widened
Removal = tuple[int, ...]  # the positions of the blocks to drop, the later first

MAX_QUBITS = 11
# A direction that the angles reach only with a squared singular value below this is not reached.
RIDGE = 1e-5


class Tuning(NamedTuple):
    """At most ``steps`` steps, until one gains less than the share ``gain`` of the error."""

    steps: int
    gain: float


class Strategy(NamedTuple):
    """What differs between the callers of ``Search.run``. Its counts are of rounds since the last
    shorter layout.
    """

    start: Tuning  # for the first layout, and for each fresh start
    patience: int  # rounds before the search ends
    fresh_start_every: int
    breaks_ties: bool = False  # whether a layout as short as the best wins by a lower excess
    # The search gives up at a layout of this size that is not good. With None, it starts afresh
    # from one that has grown far past the number to beat.
    most_cnots: int | None = None


_CANDIDATE = Tuning(8, 0.05)  # for each of the widenings that are compared
_RUNNERS, _RUN_OFF = 2, Tuning(24, 0.01)  # for the best of those
_UNCOMPARED = Tuning(5, 0.05)  # for a large state, which takes several widenings at once
_PRUNING = (Tuning(3, 0.01), Tuning(8, 0.01), Tuning(40, 0.01))  # in three stages
_ONE_IN, _FINALISTS = (
    5,
    4,
)  # of the removals go on from the first stage, and at most from the second
_LEADS = 10  # removals that are remembered from one layout to the next
_BATCH = 24  # removals that are tried between two looks at the effort
_WORTH_A_THREAD = 5e5  # multiplications in one tuning
_AMPLE = 1e-3  # an error below this share of the allowed one needs no more steps

# Growing
_SHORTLIST = 160  # generators that are carried to the end of the circuit
_LEAST_NOVELTY = 1e-3  # added to a generator's unreached length, so that rounding cannot win
_JITTER = (1, 2)  # costs are multiplied by a number in this range, so that fresh starts differ
_COMPARED = {7: 6, 8: 3}  # widenings to compare, for up to this many qubits; none for more
_MOST_COMPARED_ENTRIES = 2**9  # of an isometry
_CNOTS_A_WIDENING = 12  # a large state takes one more widening at once for so many CNOTs it has
_LARGEST_NUDGE, _NUDGE_TO_ERROR = 0.01, 3  # in radians, and in roots of the allowed infidelity
_OVERSHOOT = 8  # growing stops this many CNOTs past twice the number to beat

# Effort: for a simulation, for each of its gates, and for each entry that a gate touches.
_CALL_EFFORT, _GATE_EFFORT, _ENTRY_EFFORT = 1e-4, 9e-6, 1.1e-9
_COLUMNS_A_GATE = 16  # solving for this many angles costs as much as one more gate


class Goal(NamedTuple):
    """A state to reach, and directions in which the angles must be able to move it."""

    state: Floats
    infidelity: float
    tangents: Floats  # in columns
    missed: float  # the most of a tangent's squared length that may be out of reach
    inputs: Floats | None = None  # as for an Ansatz


class Trial(NamedTuple):
    """A layout with its errors, each as a multiple of what is allowed: the state's comes first."""

    ansatz: Ansatz
    errors: Floats

    @property
    def cnots(self) -> int:
        return len(self.ansatz.pairs)

    @property
    def good(self) -> bool:
        return all(error <= 1 for error in self.errors.tolist())

    @property
    def excess(self) -> float:
        """Falls as each error does, and is led by those that are too large."""
        return sum(math.log1p(error * error) for error in self.errors.tolist())


class Search:
    """One search, which stops when it has spent ``effort``: each unit is about a tenth of a second.

    It adds CNOTs only on the ``allowed`` pairs, if there are such.
    """

    _shortlist, _jitter = _SHORTLIST, _JITTER

    def __init__(self, goal: Goal, effort: float, allowed: frozenset[Pair] | None = None) -> None:
        from .compiled.simulator import Simulator  # which imports Numba

        self._goal, self._effort, self.spent = goal, effort, 0.0
        width = 1 if goal.inputs is None else goal.inputs.shape[1]
        self._size, self._allowed = (len(goal.state) // width).bit_length() - 1, allowed
        self._random = np.random.default_rng(0)
        wanted = np.column_stack([goal.state, goal.tangents])
        self._simulator = Simulator(self._size, goal.inputs, wanted)

    @property
    def _exhausted(self) -> bool:
        return self.spent > self._effort

    def _effort_of(self, ansatz: Ansatz, columns: int) -> float:
        gates = len(ansatz.pairs) + 2 + columns / _COLUMNS_A_GATE
        return _CALL_EFFORT + gates * (
            _GATE_EFFORT + _ENTRY_EFFORT * columns * len(self._goal.state)
        )

    def _spend(self, effort: float) -> None:
        self.spent += effort
        progress.advance(effort)

    def tune(self, ansatz: Ansatz, steps: int, gain: float) -> Trial:
        """Optimise the angles, until a step gains less than this share of the error."""
        trial, effort = self._tuned(ansatz, steps, gain)
        self._spend(effort)
        return trial

    def _tune_all(
        self, layouts: Sequence[Ansatz], tuning: Tuning, until_good: bool = False
    ) -> list[Trial]:
        """Tune each, or only up to the first that comes out good. Only those count as effort."""
        shared = layouts and tuning.steps * self._simulator.work(layouts[0]) > _WORTH_A_THREAD
        found = in_order(
            lambda ansatz: self._tuned(ansatz, *tuning),
            layouts,
            lambda result: until_good and result[0].good,
            thread_count() if shared else 1,
        )
        self._spend(sum(effort for _, effort in found))
        return [trial for trial, _ in found]

    def _tuned(self, ansatz: Ansatz, steps: int, gain: float) -> tuple[Trial, float]:
        """The trial and its effort. This changes nothing, so any thread may call it."""
        goal = self._goal
        angles, error, missed, tried, taken = self._simulator.tuned(
            ansatz, steps, gain, _AMPLE * goal.infidelity, RIDGE
        )
        errors = np.empty(1 + len(missed))
        # For unit vectors, <t|psi> = 1 - error / 2.
        errors[0] = (1.0 if error >= 2 else error * (1 - error / 4)) / goal.infidelity
        errors[1:] = missed / goal.missed
        plain, whole = self._effort_of(ansatz, 1), self._effort_of(ansatz, 1 + len(angles))
        return Trial(ansatz.at(angles), errors), tried * plain + (1 + taken) * whole

    def _columns(self, ansatz: Ansatz) -> Floats:
        """The state, and then its derivative in each angle."""
        self._spend(self._effort_of(ansatz, 1 + len(ansatz.angles)))
        return self._simulator.columns(ansatz)

    def _widenings(self, trial: Trial, count: int) -> list[Widening]:
        """The most promising ways to add one or two CNOTs, judged to first order.

        A widening lets the state move along a new vector v. The ``residuals`` r_i are the unreached
        parts of the target and the tangents, each weighted by the root of the slope of the excess
        in its error. Moving along v then lowers the excess in proportion to

            gain(v) = sum <v|r_i>**2 / <v|unreached(v)>,

        and the widenings with the most gain for each CNOT are chosen.
        """
        ansatz, goal, allowed = trial.ansatz, self._goal, self._allowed
        labels, columns = generators(self._size, allowed).labels, self._columns(ansatz)
        gram = columns.T @ columns + RIDGE * np.eye(columns.shape[1])
        # With this, unreached(v) = v - basis basis'v.
        basis = columns @ dtrtri(dpotrf(gram)[0])[0]
        residuals = np.column_stack(
            [goal.state / goal.infidelity**0.5, goal.tangents / goal.missed**0.5]
        )
        residuals -= basis @ (basis.T @ residuals)
        residuals *= np.sqrt(trial.errors / (1 + trial.errors**2))

        # Walk back through the circuit, to score each generator at each position.
        costs, distinct = self._costs(ansatz)
        carried = np.column_stack([columns[:, 0], residuals])
        scores, states = self._simulator.scores(ansatz, allowed, carried, distinct / costs)
        ranked = np.argsort(-scores, axis=None, kind="stable")
        ranked = ranked[np.isfinite(costs.ravel()[ranked])]
        positions, kinds = np.unravel_index(np.sort(ranked[: self._shortlist]), costs.shape)

        # Carry the best to the end, to see how much of each the present angles cannot imitate.
        vectors = self._simulator.directions(ansatz, allowed, states, positions, kinds)
        self._spend(self._effort_of(ansatz, 2 * len(kinds) + 3 * len(labels)))
        imitated, cnots = basis.T @ vectors, costs[positions, kinds]
        overlaps = vectors.T @ residuals
        novelty = (vectors**2).sum(axis=0) - (imitated**2).sum(axis=0) + _LEAST_NOVELTY
        chosen: list[Widening] = []
        cnots = cnots * self._random.uniform(*self._jitter, len(cnots))
        for _ in range(min(count, len(kinds))):
            best = int(np.argmax((overlaps**2).sum(axis=1) / novelty / cnots))
            pair, basis = labels[int(kinds[best])]
            chosen.append((int(positions[best]), pair, basis))
            cnots[best] = np.inf
            # The next choice should offer something that this one does not.
            root = novelty[best] ** 0.5
            shared = (vectors[:, best] @ vectors - imitated[:, best] @ imitated) / root
            overlaps, novelty = (
                overlaps - np.outer(shared, overlaps[best] / root),
                novelty - shared**2,
            )
            imitated = np.vstack([imitated, shared])
        return chosen

    def _costs(self, ansatz: Ansatz) -> tuple[Floats, Floats]:
        """The CNOTs that each generator needs at each position, and whether it is new there."""
        control, target = generators(self._size, self._allowed).pairs.T
        touched = np.zeros((len(ansatz.pairs) + 1, self._size), dtype=bool)
        touched[np.arange(1, len(touched))[:, None], np.array(ansatz.pairs, int).reshape(-1, 2)] = (
            True
        )
        touched[0, : ansatz.held] = True
        costs = 1.0 + touched.cumsum(axis=0).astype(bool)[:, control]
        touched[0] = True
        return costs, (touched[:, control] | touched[:, target]).astype(float)

    def _grown(self, trial: Trial) -> Trial:
        ansatz = trial.ansatz
        if self._size > max(_COMPARED) or len(self._goal.state) > _MOST_COMPARED_ENTRIES:
            # There is no effort to compare, so take several at once.
            count = 1 + min(
                len(ansatz.pairs) // _CNOTS_A_WIDENING, int(np.log1p(trial.errors.max()))
            )
            for widening in sorted(self._widenings(trial, count), reverse=True):
                ansatz = ansatz.widened(*widening)
            return self.tune(self._shaken(ansatz), *_UNCOMPARED)
        options = self._widenings(trial, _COMPARED[max(self._size, min(_COMPARED))])
        if not options:
            return trial
        tried = self._tune_all([self._shaken(ansatz.widened(*o)) for o in options], _CANDIDATE)

        def loss(each: Trial) -> float:
            return (each.excess - trial.excess) / (each.cnots - trial.cnots)

        best = [each.ansatz for each in sorted(tried, key=loss)[:_RUNNERS]]
        return min(self._tune_all(best, _RUN_OFF), key=loss)

    def _shaken(self, ansatz: Ansatz) -> Ansatz:
        """Symmetric states sit on saddle points, which a small nudge leaves."""
        noise = self._random.normal(
            0, min(_LARGEST_NUDGE, _NUDGE_TO_ERROR * self._goal.infidelity**0.5), len(ansatz.angles)
        )
        return ansatz.at(ansatz.angles + (noise if ansatz.free is None else noise * ansatz.free))

    def _prunings(self, trial: Trial) -> Iterator[Trial]:
        """Good layouts with fewer and fewer CNOTs, while a removal and re-optimisation finds one.

        The removals that came nearest for one layout are the first to be tried for the next.
        """
        leads: list[Removal] = []
        while trial.good:
            found, ranked = self._pruned(trial, leads) if leads else (None, [])
            if found is None:
                found, ranked = self._pruned(trial, _removals(trial.ansatz.pairs))
            if found is None:
                return
            yield (trial := found)
            gone, *others = ranked
            leads = [
                tuple(i - sum(j < i for j in gone) for i in removal)
                for removal in others[:_LEADS]
                if set(removal).isdisjoint(gone)
            ]

    def _pruned(self, trial: Trial, removals: list[Removal]) -> tuple[Trial | None, list[Removal]]:
        """The first good layout that a removal leaves. Then that removal, and the others from the
        most promising down, if they were compared.
        """
        layouts = [
            self._shaken(functools.reduce(Ansatz.without, r, trial.ansatz)) for r in removals
        ]
        ranked: list[Removal] = []
        # A few steps for all, and more for the better ones.
        kept = (len(removals) // _ONE_IN + 2, min(len(removals) // _ONE_IN + 1, _FINALISTS), 0)
        for tuning, count in zip(_PRUNING, kept, strict=True):
            tried: list[Trial] = []
            for first in range(0, len(layouts), _BATCH):
                if self._exhausted:
                    return None, []
                tried += self._tune_all(layouts[first : first + _BATCH], tuning, until_good=True)
                if tried[-1].good:
                    gone = removals[len(tried) - 1]
                    rest = ranked or removals[len(tried) : _LEADS]
                    return tried[-1], [gone, *(each for each in rest if each != gone)]
            order = sorted(range(len(tried)), key=lambda i: tried[i].excess)
            ranked = [removals[i] for i in order] + ranked[len(order) :]
            removals, layouts = (
                ranked[: len(order[:count])],
                [tried[i].ansatz for i in order[:count]],
            )
        return None, []

    def _product(self) -> Ansatz:
        """The layout without CNOTs whose wires read 1 as often as the target's."""
        weights = self._goal.state.reshape(*(2,) * self._size, -1) ** 2
        ones = [np.moveaxis(weights, wire, 0)[1].sum() for wire in range(self._size)]
        angles = 2 * np.arcsin(np.sqrt(np.clip(ones, 0, 1)))
        return Ansatz(self._size, (), angles, None, self._goal.inputs)

    def run(
        self,
        strategy: Strategy,
        fewer_than: float = math.inf,
        start: Ansatz | None = None,
        grace: float | None = None,
    ) -> Ansatz | None:
        """The shortest good layout found, if it has fewer CNOTs than stated.

        Each round grows the layout until it is good, and prunes it while it stays so. The first
        begins from ``start``, or else from a product state, to which the search then returns now
        and then. With ``grace``, the first good layout may take that in place of the effort. It is
        accepted at any length, and at least as much as it took is left for shortening it.
        """
        effort, product = self._effort, self._product()
        self._effort = effort if grace is None else grace
        trial, best, stale = self.tune(start or product, *strategy.start), None, 0
        if self._size == 1 and not trial.good:  # there is nowhere to put a CNOT
            return None
        for rounds in itertools.count():
            if rounds or not trial.good:
                if self._exhausted or stale >= strategy.patience or not fewer_than:
                    break
                trial = self._mended(trial, strategy.most_cnots or 2 * fewer_than + _OVERSHOOT)
            if not trial.good and strategy.most_cnots:
                break
            if trial.good and best is None and grace is not None:
                best, fewer_than, self._effort = trial, trial.cnots, max(effort, 2 * self.spent)
            *_, trial = trial, *self._prunings(trial)
            stale += 1
            if trial.good and trial.cnots < fewer_than:
                best, fewer_than, stale = trial, trial.cnots, 0
            elif strategy.breaks_ties and trial.good and best and trial.cnots == best.cnots:
                best = min(best, trial, key=lambda each: each.excess)
            if start is None and (not trial.good or (stale + 1) % strategy.fresh_start_every == 0):
                trial = self.tune(self._shaken(product), *strategy.start)
        return None if best is None else best.ansatz

    def _mended(self, trial: Trial, most_cnots: float) -> Trial:
        """Grow once, and then until the layout is good or has so many CNOTs."""
        trial = self._grown(trial)
        while not trial.good and not self._exhausted and trial.cnots < most_cnots:
            trial = self._grown(trial)
        return trial


def _removals(pairs: tuple[Pair, ...]) -> list[Removal]:
    """Each CNOT alone, and then with the next on the same wires, as the two may nearly cancel."""
    found: list[Removal] = [(position,) for position in range(len(pairs))]
    latest: dict[frozenset[int], int] = {}
    for position, wires in enumerate(map(frozenset, pairs)):
        if wires in latest:
            found.append((position, latest[wires]))
        latest[wires] = position
    return found
