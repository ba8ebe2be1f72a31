"""Expected loss, value at risk and expected shortfall, by amplitude estimation."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._base import checks, tracing
from .._base.arrays import Floats
from .._grid import GridOrGrids
from .iterative import Estimate, mean_of, mean_payoff, widened
from .options import Options
from .payoff import Payoff
from .problem import Problem, posed, traced_error
from .quantile import Search
from .risk import LEVEL, Risk, risk_of

# How 1 - confidence is shared. The expected loss is by far the cheapest, so it gets the least.
_MEAN_SHARE, _QUANTILE_SHARE, _SHORTFALL_SHARE = 0.1, 0.5, 0.4
_GAIN = 0.5  # times sqrt(1 - level) times epsilon, gives a mean that costs as much as all three


def estimate_risk(
    loss: Payoff,
    distribution: Any,
    grid: GridOrGrids | None = None,
    *,
    level: float = 0.95,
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
) -> Risk:
    """The three measures of ``risk``, each as an ``Estimate``, by amplitude estimation.

    The value at risk is searched for by comparing the chance of passing a threshold with
    ``1 - level``. Each comparison stops as soon as it is decided. If a chance is too near
    ``1 - level`` to decide, the interval holds the losses on both sides, and a warning says so if
    that makes it too wide.

    Each ``oracle_calls`` counts the calls for that measure alone, so their sum is the whole cost.
    The CNOTs of the value at risk are those of the search's longest oracle. Only the expected loss
    has a ``grid_error``.

    Args:
        loss, distribution, grid, level: as for ``risk``, with known values and no batch.
        epsilon: the most that each interval's half-width may be, in the loss's units.
        confidence: the least probability that all three intervals hold the truth at once.
        seed, device, shots, max_minutes, compressed, coupling, noisy, progress: as for
            ``estimate``, which also says when the shots are emulated.

    >>> heads, grid = pu.Binomial(3, 0.4), pu.Grid.integers(2)
    >>> pu.estimate_risk(lambda k: k, heads, grid, level=0.8, epsilon=0.3, seed=0).value_at_risk
    Estimate(value=2.0, interval=(2.0, 2.0), ...)
    """
    if tracing.is_traced(level):
        raise traced_error("estimate_risk")
    checks.check_rule("level", checks.real("level", level), LEVEL)
    options = Options(
        epsilon, confidence, seed, device, shots, max_minutes, compressed, coupling, noisy, progress
    )
    level, alpha = float(level), 1 - options.confidence
    gain = _GAIN * math.sqrt(1 - level)

    def quantile(values: Floats, probabilities: Floats) -> float:
        return float(risk_of(values, probabilities, level).value_at_risk)

    def shortfall(values: Floats, probabilities: Floats) -> float:
        return float(risk_of(values, probabilities, level).expected_shortfall)

    with posed("estimate_risk", loss, distribution, grid, options, gain) as problem:
        roundings = problem.rounding(quantile), problem.rounding(shortfall)
        for_quantile, for_shortfall = (options.epsilon - margin for _, margin in roundings)
        expected_loss = mean_payoff(problem, _MEAN_SHARE * alpha)
        search = Search(problem, 1 - level, _QUANTILE_SHARE * alpha)
        search.close(2 * for_quantile, for_shortfall)
        return Risk(
            expected_loss,
            widened(_value_at_risk(problem, search, for_quantile), *roundings[0]),
            widened(_shortfall(search, for_shortfall, _SHORTFALL_SHARE * alpha), *roundings[1]),
        )


def _value_at_risk(problem: Problem, search: Search, epsilon: float) -> Estimate:
    (low, high), flags = search.bracket, search.flags
    if flags:
        problem.check_for_noise(max(flags, key=lambda flag: flag.deepest))
    if high - low > 2 * epsilon:
        cure = "Use an oracle with fewer CNOTs" if problem.options.noisy else "Lower epsilon"
        problem.warnings["tie"] = (
            f"the value at risk is only known to lie between {low:g} and {high:g}: the chance of "
            f"a loss above {low:g} could not be told from 1 - level. If the two are equal, move "
            f"level a little. {cure}, or raise max_minutes, to tell closer chances apart."
        )
    return Estimate(
        value=(low + high) / 2,
        interval=(low, high),
        oracle_calls=sum(flag.oracle_calls for flag in flags),
        cnots=max((flag.cnots for flag in flags), default=0),
        step_cnots=max((flag.step_cnots for flag in flags), default=0),
        emulated=problem.emulated,
        wires=problem.nodes,
    )


def _shortfall(search: Search, epsilon: float, alpha: float) -> Estimate:
    """The shortfall is the least value of t + E[max(L - t, 0)] / tail, and has it where t is the
    value at risk. So the bracket's top gives a value that is too high by at most the slack.
    """
    problem, tail, slack, (bottom, top) = search.problem, search.tail, search.slack, search.bracket
    excess = np.maximum(problem.values - top, 0) / tail
    # The flag's probability is at most the tail.
    slope = min(1.0, 2 * math.sqrt(tail))
    found = mean_of(problem, excess, epsilon - min(slack, epsilon) / 2, alpha, slope)
    ends = top + found.interval[0] - slack, top + found.interval[1]
    low, high = (float(np.clip(end, bottom, search.levels[-1])) for end in ends)
    return dataclasses.replace(found, value=(low + high) / 2, interval=(low, high))
