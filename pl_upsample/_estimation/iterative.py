"""Amplitude estimation from shots, on Grover circuits."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._grid import GridOrGrids
from . import noisy as decaying
from . import schedule
from .options import Options
from .payoff import Payoff
from .problem import Problem, posed


@dataclasses.dataclass(frozen=True, kw_only=True)
class Estimate:
    """What ``estimate`` found.

    Attributes:
        value: the middle of the interval.
        interval: bounds that hold the grid's expectation with at least the stated confidence.
        oracle_calls: how often the loader and payoff, or their inverse, ran: 2k + 1 times for each
            shot of k Grover steps. Plain sampling takes one for each shot.
        grid_error: the grid's expectation minus the distribution's, from a finer and wider
            classical sum. The interval leaves it out. It is NaN for a payoff that works only on the
            grid's own points, and for a sum over more than 20 qubits.
        cnots: the CNOTs in one oracle call.
        step_cnots: the CNOTs in one Grover step: two oracle calls and a reflection. The exact
            oracle of a table leaves that to the device as one gate, which is counted as if it had
            a work wire.
        bias: how far compression, or the rounding of a sum, moves the expectation. The interval is
            wider by at least that on each side.
        emulated: whether no circuit ran, and the shots were drawn classically from the ideal
            circuit's exact probabilities. The calls and CNOTs are then what a chip would need.
        wires: with a ``coupling``, the nodes that were chosen: the flag's, and then the bits'.
    """

    value: float
    interval: tuple[float, float]
    oracle_calls: int
    grid_error: float = math.nan
    cnots: int = 0
    step_cnots: int = 0
    bias: float = 0.0
    emulated: bool = False
    wires: tuple[int, ...] = ()


def estimate(
    payoff: Payoff,
    distribution: Any,
    grid: GridOrGrids | None = None,
    *,
    epsilon: float,
    confidence: float = 0.95,
    seed: int | None = None,
    device: Any = None,
    shots: int | None = None,
    max_minutes: float = 10.0,
    compressed: bool = False,
    coupling: Any = None,
    noisy: bool = False,
    progress: bool = True,
) -> Estimate:
    """Estimate E[payoff(X)] by iterative amplitude estimation, in O(1/epsilon) oracle calls.

    The interval covers the sampling error only. The grid's own error is reported beside it, with a
    ``GridWarning`` if it passes a tenth of the payoff's standard deviation. There is no gradient;
    ``expectation`` has one.

    A ``SumPayoff`` gets the oracle that adds its terms into a register. If no device is given, and
    a simulator cannot hold that circuit or run it in ``max_minutes``, the shots are drawn from the
    ideal circuit's exact probabilities, and the result is marked ``emulated``. That is a classical
    computation, which shows what a chip would have to run.

    Args:
        payoff, distribution, grid: as for ``expectation``, with known values and no batch.
        epsilon: the most that the interval's half-width may be, in the payoff's units.
        confidence: the least probability that the interval holds the truth.
        seed: makes a simulator's shots repeat.
        device: a PennyLane device with one more wire than the grid has qubits, or a device's name.
            A ``SumPayoff`` needs the work wires of ``SumRotation`` too.
        shots: the fewest shots for a circuit; by default the device's own, if it has any. Each
            circuit gets as many more as it needs. More shots mean shallower circuits, and more
            oracle calls in all.
        max_minutes: requests that would take a simulator longer than about this are refused.
        compressed: compress loader and payoff together, as one state with the flag on the first
            wire. The bias is measured, kept under a quarter of ``epsilon``, and added to the
            interval. That takes the classical sum, so it shows what a chip would run, and saves
            no classical work.
        coupling: with ``compressed``, the wiring, as for ``compress``. The flag takes the first of
            the result's ``wires``. A device that has wires of those names runs on them.
        noisy: fit the decay that gate noise causes, and stop deepening where that no longer pays.
            The confidence then rests on a model of the noise. If the noise puts ``epsilon`` out of
            reach, a warning comes with a wider interval. Without this option, a device that shows
            noise causes a warning.
        progress: whether a run of more than two seconds shows a progress bar.

    >>> heads, grid = pu.Binomial(3, 0.4), pu.Grid.integers(2)
    >>> result = pu.estimate(lambda k: k, heads, grid, epsilon=0.02, seed=0)
    >>> result.interval[0] < 1.2 < result.interval[1]
    True
    """
    options = Options(
        epsilon, confidence, seed, device, shots, max_minutes, compressed, coupling, noisy, progress
    )
    with posed("estimate", payoff, distribution, grid, options) as problem:
        return mean_payoff(problem, 1 - options.confidence)


def mean_payoff(problem: Problem, alpha: float) -> Estimate:
    """The payoff's expectation, with a chance of at most ``alpha`` that the interval misses it."""
    error = problem.grid_error()
    bias, margin = problem.rounding(lambda values, probabilities: float(probabilities @ values))
    found = mean_of(problem, problem.values, problem.options.epsilon - margin, alpha)
    return dataclasses.replace(widened(found, bias, margin), grid_error=error)


def widened(found: Estimate, bias: float, margin: float) -> Estimate:
    """The estimate with a further bias, and a margin for it on each side."""
    interval = found.interval[0] - margin, found.interval[1] + margin
    return dataclasses.replace(found, interval=interval, bias=found.bias + bias)


def mean_of(
    problem: Problem, values: Floats, epsilon: float, alpha: float, slope: float = 1.0
) -> Estimate:
    """The mean of a function of the payoff, which has these ``values``.

    ``slope`` bounds that of the flag's probability against its angle, to foresee the time.
    """
    low, spread, options = float(values.min()), float(np.ptp(values)), problem.options
    if spread == 0:
        return Estimate(value=low, interval=(low, low), oracle_calls=0, emulated=problem.emulated)
    flag = problem.flag((values - low) / spread, epsilon / spread)
    margin = abs(flag.bias)
    precision = epsilon / spread - margin
    if options.compressed:  # only now is the oracle's length known
        flag.effort.check(epsilon / spread / slope, problem.shots, options.max_minutes)
    if options.noisy:
        *_, angles = decaying.intervals(flag.measure, flag.echo, precision, alpha, problem.shots)
        bounds = angles.bounds
        if angles.half_width > precision:
            problem.warnings.setdefault(
                "reach",
                f"the noise puts epsilon out of reach, so the interval is "
                f"{(angles.half_width + margin) * spread / epsilon:.3g} times as wide as was asked "
                "for. Raise epsilon, or use an oracle with fewer CNOTs.",
            )
    else:
        bounds = schedule.narrow(flag.measure, precision, alpha, problem.shots)
        problem.check_for_noise(flag)
    lower = low + spread * max(bounds[0] - margin, 0.0)
    upper = low + spread * min(bounds[1] + margin, 1.0)
    return Estimate(
        value=(lower + upper) / 2,
        interval=(lower, upper),
        oracle_calls=flag.oracle_calls,
        cnots=flag.cnots,
        step_cnots=flag.step_cnots,
        bias=spread * flag.bias,
        emulated=problem.emulated,
        wires=problem.nodes,
    )
