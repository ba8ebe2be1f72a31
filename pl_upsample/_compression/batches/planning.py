"""Plan a data set: grow one layout until it serves, and then encode every sample."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._base import tracing
from ..._base.arrays import Floats, floats
from ..._base.progress import advance, bar
from ..._circuits.gates import cnot_count
from ..._circuits.routing import routed
from ..._circuits.signed import has_linear_phase
from ..._sources.arrays import Array
from ..._sources.base import Source
from ..._workarounds.blas import one_blas_thread
from .. import phases
from ..method import Request
from .chain import Chain, Indices
from .growth import Stage
from .part import MOST_QUBITS, SharedPart

MOST_ANGLES = 600  # of a chain; the time for a sample grows with about the cube of their number
_NOTHING = 1e-10  # an infidelity that no further CNOT is spent on
_QUADRATIC_WITHIN = 1e-9  # the infidelity up to which a phase counts as quadratic
_CHAIN_FIRST = 12  # qubits, up to which a chain loads a quadratic phase too
_FIRST_CHECK = 2.5  # times the goal: the encoder's many starts may beat a stage's fits by so much
_CHECK_WORK, _FEWEST_CHECKED = 1e6, 96  # for one step of all the samples of a check; and those
_ERRORS = 2  # standard errors, by which the mean of a check must pass
_ATYPICAL, _JOINING = 1.5, 8  # if a check is so many times worse than its stage, the worst join it


class Encoded(NamedTuple):
    """A circuit, with a row of angles and an infidelity for each sample."""

    part: SharedPart
    angles: Floats
    infidelities: Floats

    @property
    def infidelity(self) -> float:
        return min(float(self.infidelities.mean()), 1.0)


class _Check(NamedTuple):
    """Some ``rows`` of the set in a stage's chain, and how far its mean may be from theirs."""

    stage: Stage
    rows: Indices
    found: Encoded
    doubt: float = 0.0

    @property
    def lower(self) -> float:
        return self.found.infidelity - self.doubt

    @property
    def upper(self) -> float:
        return self.found.infidelity + self.doubt


def takes(source: Source) -> bool:
    """Whether it is a data set, or a complex array that a table's phase gates do not suit.

    Those cost nothing for a linear phase, and beat a chain for a quadratic one on many qubits.
    """
    if not isinstance(source, Array) or not (source.batch_shape() or source.is_complex):
        return False
    if source.batch_shape() or len(source.grids) > 1:
        return True
    state = np.asarray(source.amplitudes())
    if (is_linear := has_linear_phase(state)) or source.n_qubits <= _CHAIN_FIRST:
        return not is_linear
    state = state.astype(complex)
    phase = phases.fitted(np, state, (abs(state).argmax() + 0.5) / len(state))
    rest = (state * np.exp(-1j * phase.at(phases.positions(len(state))))).imag
    return bool(rest @ rest > _QUADRATIC_WITHIN)


def planned_set(source: Source, request: Request) -> Encoded:
    """The shortest shared circuit that meets the infidelity, or the best within the budget."""
    assert isinstance(source, Array)
    if source.n_qubits > MOST_QUBITS:
        raise ValueError(
            f"values must take at most {MOST_QUBITS} qubits for compress if it is batched or "
            f"complex, but takes {source.n_qubits}. Shrink it, or compress real samples one by one."
        )
    exact = SharedPart(source.qubits, source.shape, source.is_complex)
    budget = math.inf if request.max_cnots is None else request.max_cnots
    cnots = cnot_count(exact.circuit())  # a coupling can only add to these

    def exact_fits() -> bool:
        wiring = request.machine.wiring
        return cnots <= budget and cnot_count(routed(exact.circuit(), wiring)) <= budget

    with tracing.eager_if_known(()), one_blas_thread():
        targets = np.asarray(exact.targets(source), float)
        if cnots and not (request.infidelity == 1 and exact_fits()):
            most = cnots - (request.machine.wiring is None)
            found = _Search(exact, targets, request).run(int(min(budget, most)))
            if found.infidelity <= request.infidelity:
                return found
            if not exact_fits():
                raise ValueError(
                    f"infidelity {request.infidelity:g} cannot be met with max_cnots={budget}: the "
                    f"best reached is {found.infidelity:.2g}, with "
                    f"{cnot_count(found.part.circuit()):,} CNOTs. Ask for less, or allow more."
                )
        angles = np.asarray(exact.angles_for(floats(targets)), float)
    return Encoded(exact, angles, np.zeros(len(targets)))


class _Search:
    """A chain grows for the first samples of a random order, and is checked on the last."""

    def __init__(self, exact: SharedPart, targets: Floats, request: Request) -> None:
        self._exact, self._targets, self._request = exact, targets, request
        self._order = np.random.default_rng(0).permutation(len(targets))
        self._goal = _NOTHING if request.infidelity == 1 else request.infidelity

    def run(self, most: int) -> Encoded:
        """All the samples in the first chain that serves, or else some in that of ``most`` CNOTs.

        With only a budget, the longest chain serves.
        """
        chain = Chain(sum(self._exact.qubits), self._exact.is_complex)
        most = min(most, (MOST_ANGLES - chain.count) // (2 + 2 * chain.is_complex))
        stages = [Stage.first(chain, self._targets, self._order)]
        enough = _FIRST_CHECK * self._goal
        while True:
            self._grow(stages, enough, most)
            is_last = len(stages[-1].chain.pairs) == most
            if is_last and self._request.infidelity == 1 and stages[-1].infidelity > enough:
                return self._encoded(stages[-1], self._targets)
            check = self._check(stages.pop())
            while check.upper <= self._goal and stages:  # a shorter chain may serve as well
                if (shorter := self._check(stages.pop())).upper > self._goal:
                    break
                check, is_last = shorter, False
            may_serve = (check.lower if is_last else check.upper) <= self._goal
            if may_serve or (is_last and self._request.infidelity == 1):
                check = self._whole(check)
            if check.upper <= self._goal or is_last:
                return check.found
            stage = check.stage
            if check.found.infidelity > _ATYPICAL * stage.infidelity:
                worst = np.argsort(check.found.infidelities)[-_JOINING:]
                stage = stage.joined_by(self._targets[check.rows[worst]], check.found.angles[worst])
            enough = stage.infidelity * self._goal / check.upper
            stages = [stage.grown(self._request.machine, most)]

    def _grow(self, stages: list[Stage], enough: float, most: int) -> None:
        """Add stages, until one has ``most`` CNOTs or an infidelity that is small ``enough``."""
        with bar("compress: CNOTs", most, self._request.progress, counted=True) as shown:
            while (cnots := len(stages[-1].chain.pairs)) < most and stages[-1].infidelity > enough:
                advance(cnots - shown.n)
                stages.append(stages[-1].grown(self._request.machine, most))

    def _check(self, stage: Stage) -> _Check:
        count = max(int(_CHECK_WORK / stage.chain.work), _FEWEST_CHECKED)
        if count >= len(self._targets):
            return _Check(stage, np.arange(len(self._targets)), self._encoded(stage, self._targets))
        found = self._encoded(stage, self._targets[rows := self._order[-count:]])
        return _Check(stage, rows, found, _ERRORS * found.infidelities.std() / math.sqrt(count))

    def _whole(self, check: _Check) -> _Check:
        """The same check, on every sample."""
        if len(check.rows) == len(self._targets):
            return check
        found = self._encoded(check.stage, self._targets)
        return _Check(check.stage, np.arange(len(self._targets)), found)

    def _encoded(self, stage: Stage, targets: Floats) -> Encoded:
        part = dataclasses.replace(self._exact, encoder=(encoder := stage.encoder()))
        with bar("compress: samples", len(targets), self._request.progress, counted=True):
            angles = encoder.angles(targets)
        return Encoded(part, angles, part.infidelities(np, stage.chain.states(angles), targets))
