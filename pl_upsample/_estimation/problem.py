"""A payoff on a distribution, as amplitude estimation sees it: values, and an oracle for any
function of them. The values are those of a table over all the wires, or those of a sum's register.
"""

import abc
import contextlib
import functools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pennylane as qp

from .._base import limits, tensors, tracing
from .._base.arrays import Floats
from .._base.progress import bar
from .._circuits.gates import check_gate_count
from .._circuits.wiring import wiring_of
from .._devices.choice import first_wires, resolve_device, wires_for, with_fresh_shots
from .._devices.noise import may_be_hardware, may_be_noisy
from .._sources.base import Source
from .._sources.convert import source_of
from .._sums.payoff import SumPayoff
from .._templates.distribution import DistributionStatePrep
from .._workarounds.pennylane.default_qubit import applies_whole
from .._workarounds.pennylane.threads import running_circuits
from . import oracles, schedule
from .flags import DeviceFlag, EmulatedFlag, Flag
from .grid_error import check_grid_error
from .options import Effort, Options
from .payoff import Payoff, payoff_values
from .sum_payoff import Statistic, Summed

_PASSES_A_LEVEL = 3  # over the state, when default.qubit applies a template whole
_FEWEST_GATES = 20  # for each call of a compressed oracle that is not yet planned
_GATES_A_CNOT = 2  # in the oracle of a sum
_GRID_ERROR_QUBITS = 20  # up to which a sum's table is made, just to find the grid error
_ROUNDING_SHARE = 0.9  # of epsilon, the most that a sum's rounding may take
_ECHO_SHOTS, _ECHO_SHARE = 8, 0.2  # the fewest, and their share of the deepest circuit's shots


class Problem(abc.ABC):
    """``gain`` times epsilon, over the range of the values, is about the precision that costs as
    much as the whole task will.
    """

    values: Floats
    effort: Effort  # of one oracle call, as far as that is known before one is built
    device: Any = None  # None if the shots are emulated
    nodes: tuple[int, ...] = ()  # of a coupling, for the flag and then the bits

    def __init__(self, options: Options, gain: float) -> None:
        self.options, self._gain = options, gain
        self.shots = options.shots or schedule.FEWEST_SHOTS
        self.warnings: dict[str, str] = {}  # the first on each topic

    @property
    def emulated(self) -> bool:
        return self.device is None

    @property
    def precision(self) -> float:
        spread = float(np.ptp(self.values))
        return self._gain * self.options.epsilon / spread if spread else math.inf

    @abc.abstractmethod
    def flag(self, shares: Floats, precision: float) -> Flag:
        """A flag that reads 1 with probability ``shares[i]`` where the payoff is ``values[i]``.
        Its bias is well under ``precision``.
        """

    @abc.abstractmethod
    def grid_error(self) -> float:
        """Of the mean, with a warning if it is large."""

    def rounding(self, statistic: Statistic) -> tuple[float, float]:
        """How far the oracle's rounding moves a statistic, and a margin that covers that."""
        return 0.0, 0.0

    def check_for_noise(self, flag: Flag) -> None:
        """Echo the flag's deepest circuit, on a device that is not known to be ideal."""
        skipped = self.emulated or self.options.noisy or "noise" in self.warnings
        if skipped or not flag.oracle_calls or not may_be_noisy(self.device):
            return
        steps, shots = flag.deepest
        shots = max(_ECHO_SHOTS, round(_ECHO_SHARE * shots))
        calls, lost = flag.echo(steps, shots)
        if lost:
            self.warnings["noise"] = (
                f"the device is noisy, so the interval may be narrow and wrong: a circuit of "
                f"{calls} oracle calls that ideally returns to |0> did not in {lost} of {shots} "
                "shots. Pass noisy=True, which fits the decay."
            )

    def _use_device(self, n_wires: int) -> None:
        device, shots = resolve_device(self.options.device, n_wires, self.options.shots)
        self.device, self.shots = with_fresh_shots(device, self.options.seed), shots or self.shots


class _OnTable(Problem):
    def __init__(self, payoff: Payoff, source: Source, options: Options, gain: float) -> None:
        super().__init__(options, gain)
        if tracing.is_traced(source.arguments()):
            raise tracing.Unknown
        n_qubits = source.n_qubits
        limits.check_table_size(n_qubits + 1)
        self._payoff, self._source = payoff, source
        self._wiring = wiring_of(options.coupling, n_qubits + 1)
        self.nodes = self._wiring.nodes if self._wiring else ()
        # A device that is only named is made with a spare wire, which a reflection may want.
        named = isinstance(options.device, str | None)
        self._use_device(n_qubits + 1 + (options.compressed and named and self._wiring is None))
        self._whole, gates = applies_whole(self.device), 2 ** (n_qubits + 2) + 3
        if options.compressed:
            self.effort = Effort.of(0, _FEWEST_GATES, _FEWEST_GATES)
        elif self._whole:
            self.effort = Effort.of(n_qubits, gates, _PASSES_A_LEVEL * (n_qubits + 2))
        else:
            cure = "Use fewer qubits, or default.qubit, which needs no gates."
            check_gate_count(n_qubits, cure)
            self.effort = Effort.of(n_qubits, gates, gates)
        if source.batch_shape():
            raise ValueError(
                "distribution must not be a batch for estimate. Estimate each in turn."
            )
        self._table = payoff_values(payoff, source)
        if tracing.is_traced(self._table):
            raise tracing.Unknown
        self.values = np.asarray(self._table, dtype=float)
        *register, self._flag = first_wires(self.device, n_qubits + 1)
        self._load = DistributionStatePrep(source, source.grids, register)

    def flag(self, shares: Floats, precision: float) -> Flag:
        device, source, wiring = self.device, self._source, self._wiring
        if not self.options.compressed:
            oracle = oracles.exact_oracle(self._load, shares, self._flag, self._whole)
            return DeviceFlag(oracle, device, self.effort)
        p = abs(np.asarray(self._load._state(), dtype=complex)) ** 2
        progress = self.options.progress
        state = oracles.compressed_state(p, shares, source.qubits, precision, wiring, progress)
        oracle = state.oracle(wires_for(device, self.nodes or range(source.n_qubits + 2)))
        used = qp.wires.Wires.all_wires([op.wires for op in oracle.step])
        size, gates = len(used if self._whole else device.wires or used), len(oracle.step) / 2
        return DeviceFlag(oracle, device, Effort.of(size - 1, gates, gates))

    def grid_error(self) -> float:
        return check_grid_error(self._payoff, self._source, self._table)


class _OnSum(Problem):
    def __init__(self, payoff: SumPayoff, source: Source, options: Options, gain: float) -> None:
        super().__init__(options, gain)
        self._summed = summed = Summed.of(payoff, source)
        self.values, n_wires = np.asarray(summed.values, dtype=float), summed.n_wires
        gates = _GATES_A_CNOT * summed.cnots(np.linspace(0, 1, len(self.values)))
        held = n_wires <= limits.MAX_TABLE_QUBITS
        self.effort = Effort.of(n_wires - 1 if held else 0, gates, gates)
        in_time = self.effort.minutes_for(self.precision, self.shots) <= options.max_minutes
        if options.device is None and not (held and in_time):
            self.effort, self._rng = Effort(), np.random.default_rng(options.seed)
            return
        if not held and (isinstance(options.device, str) or _is_simulator(options.device)):
            raise ValueError(
                f"device must be None for an oracle of {n_wires} wires, as a simulator holds at "
                f"most {limits.MAX_TABLE_QUBITS}. The shots are then emulated classically."
            )
        self._use_device(n_wires)

    def flag(self, shares: Floats, precision: float) -> Flag:
        summed = self._summed
        if self.emulated:
            cnots = summed.cnots(shares)
            step_cnots = oracles.step_cnots(cnots, summed.source.n_qubits + 1)
            probability = float(summed.probabilities @ shares)
            return EmulatedFlag(probability, self._rng, cnots, step_cnots)
        labels = first_wires(self.device, summed.n_wires)
        oracle = oracles.sum_oracle(self._load, summed.gates(shares), labels)
        return DeviceFlag(oracle, self.device, self.effort)

    @functools.cached_property
    def _load(self) -> DistributionStatePrep:
        source = self._summed.source
        return DistributionStatePrep(
            source, source.grids, first_wires(self.device, source.n_qubits)
        )

    def grid_error(self) -> float:
        payoff, source = self._summed.payoff, self._summed.source
        if source.n_qubits > _GRID_ERROR_QUBITS:
            return math.nan
        return check_grid_error(payoff, source, payoff_values(payoff, source))

    def rounding(self, statistic: Statistic) -> tuple[float, float]:
        bias, margin = self._summed.bias(statistic)
        if margin > _ROUNDING_SHARE * self.options.epsilon:
            raise ValueError(
                f"epsilon must leave room for the rounding of the sum to {self._summed.n_bits} "
                f"bits, which may move the result by {margin:.3g}, but is "
                f"{self.options.epsilon:g}. Give the SumPayoff more n_bits, or raise epsilon."
            )
        return bias, margin


def _is_simulator(device: Any) -> bool:
    return isinstance(device, qp.devices.Device) and not may_be_hardware(device, shots=1)


@contextlib.contextmanager
def posed(
    caller: str, payoff: Payoff, distribution: Any, grid: Any, options: Options, gain: float = 1.0
) -> Iterator[Problem]:
    """A context in which to run a problem's circuits. Its warnings are issued at the end."""
    source = tensors.as_constants(source_of(distribution, grid), caller)
    with running_circuits, qp.QueuingManager.stop_recording():
        problem = _problem(caller, payoff, source, options, gain)
        problem.effort.check(problem.precision, problem.shots, options.max_minutes)
        with bar(caller, schedule.likely_calls(problem.precision, problem.shots), options.progress):
            yield problem
    for message in problem.warnings.values():
        warnings.warn(message, stacklevel=4)  # past contextlib and the caller


def _problem(caller: str, payoff: Payoff, source: Source, options: Options, gain: float) -> Problem:
    try:
        if not isinstance(payoff, SumPayoff):
            return _OnTable(payoff, source, options, gain)
        payoff = tensors.as_constants(payoff, caller)
        if not options.compressed:
            return _OnSum(payoff, source, options, gain)
        if source.n_qubits >= limits.MAX_TABLE_QUBITS:
            raise ValueError(
                f"compressed must be False for a sum over {source.n_qubits} qubits, as compression "
                f"needs a table of at most {limits.MAX_TABLE_QUBITS}, the flag included."
            )
        return _OnTable(payoff, source, options, gain)
    except tracing.Unknown:
        raise traced_error(caller) from None


def traced_error(caller: str) -> TypeError:
    """For a function that has no gradient."""
    exact = "expectation" if caller == "estimate" else "risk"
    return TypeError(
        f"{caller} must have known values, but some are traced. It chooses each circuit from the "
        f"shots before it, so call it outside jax.jit and jax.grad, or use {exact}."
    )
