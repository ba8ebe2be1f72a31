"""Amplitude estimation from shots, on Grover circuits."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
import pennylane as qp

from .._base import checks, limits, tensors, tracing
from .._base.progress import advance, bar
from .._circuits.gates import check_gate_count
from .._circuits.wiring import wiring_of
from .._devices.choice import first_wires, resolve_device, with_fresh_shots
from .._grid import GridOrGrids
from .._sources.convert import source_of
from .._templates.distribution import DistributionStatePrep
from .._workarounds.pennylane.default_qubit import applies_whole
from .._workarounds.pennylane.threads import running_circuits
from . import schedule
from .grid_error import check_grid_error
from .oracles import Oracle, compressed_state, exact_oracle
from .payoff import Payoff, payoff_values

_SHOTS = 100
# default.qubit's time for one pass over the state, as a gate makes; and a level's time in passes.
_SECONDS_A_PASS, _SECONDS_AN_AMPLITUDE, _PASSES_A_LEVEL = 5e-5, 1e-8, 3
_FEWEST_GATES = 20  # for each call of a compressed oracle that is not yet planned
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
        cnots: the CNOTs in one oracle call.
        step_cnots: the CNOTs in one Grover step: two oracle calls and a reflection. The exact
            oracle leaves that to the device as one gate, which is counted as if it had a work wire.
        bias: how far compression moves the expectation. The interval is wider by that on each side.
    """

    value: float
    interval: tuple[float, float]
    oracle_calls: int
    grid_error: float = math.nan
    cnots: int = 0
    step_cnots: int = 0
    bias: float = 0.0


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
    compressed: bool = False,
    coupling: Any = None,
    progress: bool = True,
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
        compressed: compress loader and payoff together, as one state with the flag on the first
            wire. The bias is measured, kept under a quarter of ``epsilon``, and added to the
            interval. That takes the classical sum, so it shows what a chip would run, and saves
            no classical work.
        coupling: with ``compressed``, the wiring, as for ``compress``. Position 0 is the flag.
        progress: whether a run of more than two seconds shows a progress bar.

    >>> heads, grid = pu.Binomial(3, 0.4), pu.Grid.integers(2)
    >>> result = pu.estimate(lambda k: k, heads, grid, epsilon=0.02, seed=0)
    >>> result.interval[0] < 1.2 < result.interval[1]
    True
    """
    source = tensors.as_constants(source_of(distribution, grid), "estimate")
    if tracing.is_traced(source.arguments()):
        raise _traced_error()
    checks.check_rule("epsilon", checks.real("epsilon", epsilon), _EPSILON)
    checks.check_rule("confidence", checks.real("confidence", confidence), _CONFIDENCE)
    checks.check_rule("max_minutes", checks.real("max_minutes", max_minutes), _MINUTES)
    checks.option("compressed", compressed, (False, True))
    if coupling is not None and not compressed:
        raise ValueError("coupling must be None for the exact oracle. Pass compressed=True too.")
    n_qubits = source.n_qubits
    limits.check_table_size(n_qubits + 1)
    wiring = wiring_of(coupling, n_qubits + 1)
    # A device that is only named is made with a spare wire, which a reflection may want.
    spare = compressed and isinstance(device, str | None) and wiring is None
    device, shots = resolve_device(device, n_qubits + 1 + spare, shots)
    if not (whole := applies_whole(device)) and not compressed:
        check_gate_count(n_qubits, cure="Use fewer qubits, or default.qubit, which needs no gates.")
    if seed is not None:
        seed = checks.integer("seed", seed, 0, 2**64, "Or pass None.")
    device = with_fresh_shots(device, seed)
    if source.batch_shape():
        raise ValueError("distribution must not be a batch for estimate. Estimate each in turn.")

    traced_values = payoff_values(payoff, source)
    if tracing.is_traced(traced_values):
        raise _traced_error()
    values = np.asarray(traced_values, dtype=float)
    low, spread = float(values.min()), float(np.ptp(values))
    with running_circuits, qp.QueuingManager.stop_recording():
        *register, flag = first_wires(device, n_qubits + 1)
        load = DistributionStatePrep(source, grid, register)
        error = check_grid_error(payoff, source, traced_values)
        if spread == 0:
            return Estimate(value=low, interval=(low, low), oracle_calls=0, grid_error=error)
        shares, precision, shots = (values - low) / spread, float(epsilon) / spread, shots or _SHOTS
        check_cost = functools.partial(_check_cost, precision, shots, max_minutes)
        if compressed:
            check_cost(0, _FEWEST_GATES, _FEWEST_GATES)
            p = abs(np.asarray(load._state(), dtype=complex)) ** 2
            state = compressed_state(p, shares, source.qubits, precision, wiring, progress)
            oracle = state.oracle(first_wires(device, n_qubits + 1 + (wiring is None)))
            used = qp.wires.Wires.all_wires([op.wires for op in oracle.step])
            gates = len(oracle.step) / 2
            check_cost(len(used if whole else device.wires or used) - 1, gates, gates)
        else:
            gates = 2 ** (n_qubits + 2) + 3
            check_cost(n_qubits, gates, _PASSES_A_LEVEL * (n_qubits + 2) if whole else gates)
            oracle = exact_oracle(load, shares, flag, whole)
        *bounds, calls = _amplified(oracle, device, precision, 1 - confidence, shots, progress)
    lower, upper = (low + spread * bound for bound in bounds)
    return Estimate(
        value=(lower + upper) / 2,
        interval=(lower, upper),
        oracle_calls=calls,
        grid_error=error,
        cnots=oracle.cnots,
        step_cnots=oracle.step_cnots,
        bias=spread * oracle.bias,
    )


def _amplified(
    oracle: Oracle, device: Any, precision: float, alpha: float, shots: int, progress: bool
) -> tuple[float, float, int]:
    """Bounds on the probability that the flag should have, and the oracle calls that they took."""

    def measure(steps: int, shots: int) -> int:
        operations = oracle.prepare + steps * oracle.step
        tape = qp.tape.QuantumScript(operations, [qp.sample(wires=oracle.flag)], shots)
        ones = int(np.sum(qp.execute([tape], device, diff_method=None)[0]))
        advance(2 * steps + 1)
        return ones

    margin = abs(oracle.bias)
    with bar("estimate", _calls_a_shot(precision - margin, shots), progress):
        low, high, calls = schedule.narrow(measure, precision - margin, alpha, shots)
    return max(low - margin, 0.0), min(high + margin, 1.0), calls


def _traced_error() -> TypeError:
    return TypeError(
        "estimate must have known values, but some are traced. It chooses each circuit from the "
        "shots before it, so call it outside jax.jit and jax.grad, or use expectation."
    )


def _calls_a_shot(precision: float, shots: int) -> float:
    """For one shot of each circuit. The earlier ones together are about as long as the last."""
    return 2 * schedule.likely_calls(precision, shots)


def _check_cost(
    precision: float, shots: int, max_minutes: float, n_qubits: int, gates: float, passes: float
) -> None:
    """Refuse a long run, from the ``gates`` of an oracle call and its ``passes`` over the state."""
    calls = _calls_a_shot(precision, shots)
    minutes = calls * passes * (_SECONDS_A_PASS + _SECONDS_AN_AMPLITUDE * 2**n_qubits) / 60
    if minutes > max_minutes:
        duration = f"{minutes / 60:,.1f} hours" if minutes > 90 else f"{minutes:.2g} minutes"
        raise ValueError(
            f"epsilon is too small for this oracle: it needs about {calls * shots:.1e} "
            f"oracle calls and circuits of {calls * gates:.1e} gates in all, some {duration} on a "
            "simulator. Raise epsilon, use fewer qubits or a narrower window, or raise max_minutes."
        )
