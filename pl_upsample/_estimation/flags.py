"""Where the shots of amplitude estimation come from: a device, or the ideal circuit's formula."""

import abc
import math

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from .._base.progress import advance
from .options import Effort
from .oracles import Oracle


class Flag(abc.ABC):
    """One oracle's flag, and a tally of the oracle calls that reading it has taken.

    ``bias`` is its probability minus the one it should have. ``deepest`` has the Grover steps and
    the shots of its longest circuit so far.
    """

    def __init__(self, cnots: int, step_cnots: int, effort: Effort, bias: float = 0.0) -> None:
        self.cnots, self.step_cnots, self.effort, self.bias = cnots, step_cnots, effort, bias
        self.oracle_calls, self.deepest = 0, (0, 0)

    def measure(self, steps: int, shots: int) -> int:
        """How many shots read 1 after these Grover steps."""
        self.deepest = max(self.deepest, (steps, shots))
        self._count(2 * steps + 1, shots)
        return self._ones(steps, shots)

    def echo(self, steps: int, shots: int) -> tuple[int, int]:
        """Run half the steps and undo it all, which without noise leaves every wire in |0>.

        Returns the oracle calls of that circuit, and the shots that ended anywhere else.
        """
        calls = 2 * (2 * (steps // 2) + 1)
        self._count(calls, shots)
        return calls, self._lost(steps // 2, shots)

    def _count(self, calls: int, shots: int) -> None:
        self.oracle_calls += calls * shots
        advance(calls)

    @abc.abstractmethod
    def _ones(self, steps: int, shots: int) -> int: ...

    @abc.abstractmethod
    def _lost(self, steps: int, shots: int) -> int: ...


class DeviceFlag(Flag):
    """Every circuit is executed."""

    def __init__(self, oracle: Oracle, device: qp.devices.Device, effort: Effort) -> None:
        super().__init__(oracle.cnots, oracle.step_cnots, effort, oracle.bias)
        self._oracle, self._device = oracle, device

    def _ones(self, steps: int, shots: int) -> int:
        oracle = self._oracle
        return self._not_zero(oracle.prepare + steps * oracle.step, [oracle.flag], shots)

    def _lost(self, steps: int, shots: int) -> int:
        oracle = self._oracle
        wires = qp.wires.Wires.all_wires([op.wires for op in oracle.prepare])
        # After its first gate, a Z, a step is its own inverse. The barrier keeps a compiler from
        # cancelling the two halves.
        undo = steps * [*oracle.step[1:], oracle.step[0]] + oracle.back
        there = oracle.prepare + steps * oracle.step
        return self._not_zero([*there, qp.Barrier(wires), *undo], list(wires), shots)

    def _not_zero(self, operations: list[Operator], wires: list[object], shots: int) -> int:
        tape = qp.tape.QuantumScript(operations, [qp.sample(wires=wires)], shots)
        (bits,) = qp.execute([tape], self._device, diff_method=None)
        return int(np.reshape(np.asarray(bits), (shots, -1)).any(axis=1).sum())


class EmulatedFlag(Flag):
    """No circuit runs. The counts are drawn from the probability that an ideal one would have."""

    def __init__(
        self, probability: float, rng: np.random.Generator, cnots: int, step_cnots: int
    ) -> None:
        super().__init__(cnots, step_cnots, Effort())
        self._theta, self._rng = math.asin(math.sqrt(min(max(probability, 0), 1))), rng

    def _ones(self, steps: int, shots: int) -> int:
        return int(self._rng.binomial(shots, math.sin((2 * steps + 1) * self._theta) ** 2))

    def _lost(self, steps: int, shots: int) -> int:
        return 0
