"""Amplitude estimation from shots, on Grover circuits."""

import dataclasses
import math
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters

from .._base import checks, limits, tensors, tracing
from .._circuits.gates import check_gate_count
from .._devices.choice import first_wires, resolve_device, with_fresh_shots
from .._distributions.adapters import with_tensors_exposed
from .._tables.variables import GridOrGrids, factors, total_qubits
from .._templates.distribution import DistributionStatePrep
from .._templates.payoff import PayoffRotation
from .._workarounds.pennylane.default_qubit import applies_whole
from . import schedule
from .grid_error import check_grid_error
from .payoff import Payoff, payoff_values

_SHOTS = 100
# default.qubit's time for one pass over the state, as a gate makes; and a level's time in passes.
_SECONDS_A_PASS, _SECONDS_AN_AMPLITUDE, _PASSES_A_LEVEL = 5e-5, 1e-8, 3
_CONFIDENCE = checks.SHARE._replace(cure="Try 0.95.")
_EPSILON = checks.POSITIVE._replace(cure="Give the half-width in the payoff's units.")
_MINUTES = checks.Rule("be positive", "Use float('inf') for no limit.", lambda v: v > 0)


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
            grid's own points.
    """

    value: float
    interval: tuple[float, float]
    oracle_calls: int
    grid_error: float = math.nan


def estimate(
    payoff: Payoff,
    distribution: Any,
    grid: GridOrGrids,
    *,
    epsilon: float,
    confidence: float = 0.95,
    seed: int | None = None,
    device: Any = None,
    shots: int | None = None,
    max_minutes: float = 10.0,
) -> Estimate:
    """Estimate E[payoff(X)] by iterative amplitude estimation, in about 1/epsilon oracle calls.

    The interval covers the sampling error only. The grid's own error is reported beside it, with a
    ``GridWarning`` if it passes a tenth of the payoff's standard deviation. There is no gradient;
    ``expectation`` has one.

    Args:
        payoff, distribution, grid: as for ``expectation``, with known values and no batch.
        epsilon: the most that the interval's half-width may be, in the payoff's units.
        confidence: the least probability that the interval holds the truth.
        seed: makes a simulator's shots repeat.
        device: a PennyLane device with one more wire than the grid has qubits, or a device's name.
        shots: shots for each circuit, doubled when a depth is tried again; by default the
            device's own, or 100.
        max_minutes: requests that would take a simulator longer than about this are refused.

    >>> heads, grid = pu.Binomial(3, 0.4), pu.Grid.integers(2)
    >>> result = pu.estimate(lambda k: k, heads, grid, epsilon=0.02, seed=0)
    >>> result.interval[0] < 1.2 < result.interval[1]
    True
    """
    distribution, grid = tensors.as_constants(
        (with_tensors_exposed(distribution), grid), "estimate"
    )
    if tracing.is_traced(
        [grid, *(p.distribution._arguments() for p in factors(distribution, grid))]
    ):
        raise _traced_error()
    checks.check_rule("epsilon", checks.real("epsilon", epsilon), _EPSILON)
    checks.check_rule("confidence", checks.real("confidence", confidence), _CONFIDENCE)
    checks.check_rule("max_minutes", checks.real("max_minutes", max_minutes), _MINUTES)
    n_qubits = total_qubits(grid)
    limits.check_table_size(n_qubits + 1)
    device, shots = resolve_device(device, n_qubits + 1, shots)
    if not (whole := applies_whole(device)):
        check_gate_count(n_qubits, cure="Use fewer qubits, or default.qubit, which needs no gates.")
    if seed is not None:
        seed = checks.integer("seed", seed, 0, 2**64, "Or pass None.")
    device = with_fresh_shots(device, seed)
    *register, flag = first_wires(device, n_qubits + 1)

    traced_values = payoff_values(payoff, grid)
    if tracing.is_traced(traced_values):
        raise _traced_error()
    values = np.asarray(traced_values, dtype=float)
    low, spread = float(values.min()), float(np.ptp(values))
    with qp.QueuingManager.stop_recording():
        load = DistributionStatePrep(distribution, grid, register)
        if load.batch_size is not None:
            raise ValueError(
                "distribution must not be a batch for estimate. Estimate each in turn."
            )
        error = check_grid_error(payoff, factors(distribution, grid), traced_values)
        if spread == 0:
            return Estimate(value=low, interval=(low, low), oracle_calls=0, grid_error=error)
        precision, shots = float(epsilon) / spread, shots or _SHOTS
        _check_cost(n_qubits, precision, shots, max_minutes, whole)
        rotate = PayoffRotation((values - low) / spread, register, flag)
        if whole:
            oracle = [bind_new_parameters(op, [np.asarray(op.data[0])]) for op in (load, rotate)]
        else:  # the gates are listed once for all the steps, and without the payoff's idle ones
            oracle = load.decomposition() + rotate.decomposition()[n_qubits:]
        step = _grover_step(oracle, register, flag)

        def measure(steps: int, shots: int) -> int:
            tape = qp.tape.QuantumScript(oracle + steps * step, [qp.sample(wires=flag)], shots)
            return int(np.sum(qp.execute([tape], device, diff_method=None)[0]))

        *bounds, calls = schedule.narrow(measure, precision, 1 - confidence, shots)
    lower, upper = (low + spread * bound for bound in bounds)
    middle = (lower + upper) / 2
    return Estimate(value=middle, interval=(lower, upper), oracle_calls=calls, grid_error=error)


def _traced_error() -> TypeError:
    return TypeError(
        "estimate must have known values, but some are traced. It chooses each circuit from the "
        "shots before it, so call it outside jax.jit and jax.grad, or use expectation."
    )


def _grover_step(oracle: list[Operator], register: list[Any], flag: Any) -> list[Operator]:
    """Flip the sign of flagged states, then reflect about the state that the oracle prepares."""
    # X Z X flips the sign of the flag's |0>, and Z = H X H makes that a multi-controlled X.
    into = [qp.X(flag), qp.Hadamard(flag)]
    about_zero = [*into, qp.ctrl(qp.X(flag), register, [0] * len(register)), *into[::-1]]
    return [qp.Z(flag), *(qp.adjoint(op, lazy=False) for op in oracle[::-1]), *about_zero, *oracle]


def _check_cost(
    n_qubits: int, precision: float, shots: int, max_minutes: float, whole: bool
) -> None:
    deepest = schedule.likely_calls(precision, shots)
    calls = 2 * deepest  # for one shot of each circuit, as the earlier ones are shorter
    gates = calls * (2 ** (n_qubits + 2) + 3)
    passes = calls * _PASSES_A_LEVEL * (n_qubits + 2) if whole else gates
    minutes = passes * (_SECONDS_A_PASS + _SECONDS_AN_AMPLITUDE * 2**n_qubits) / 60
    if minutes > max_minutes:
        duration = f"{minutes / 60:,.1f} hours" if minutes > 90 else f"{minutes:.2g} minutes"
        raise ValueError(
            f"epsilon is too small for {n_qubits} qubits: it needs about {calls * shots:.1e} "
            f"oracle calls and circuits of {gates:.1e} gates in all, some {duration} on a "
            "simulator. Raise epsilon, use fewer qubits or a narrower window, or raise max_minutes."
        )
