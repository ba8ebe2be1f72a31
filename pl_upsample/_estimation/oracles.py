"""The circuits of amplitude estimation: an oracle that sets a flag, and its Grover step."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters

from .._base.arrays import Floats
from .._circuits import flagged, reflection
from .._circuits.gates import Gate, cnot_count, inverted
from .._circuits.layout import gates_of
from .._circuits.wiring import Wiring
from .._compression.compress import planned
from .._compression.machine import Machine
from .._compression.method import Request
from .._compression.methods.table.part import TablePart
from .._compression.plan import CompressionPlan
from .._grid import Grid
from .._sources.weights import Weights
from .._templates.distribution import DistributionStatePrep
from .._templates.machinery.encoding import Encoding
from .._templates.machinery.export import operation
from .._templates.payoff import PayoffRotation

BIAS_SHARE = 0.25  # of epsilon, the most that compression may move the result
_LOOSEST = 1e-2  # infidelity
_TIGHTER = 4  # from one infidelity that is tried to the next
_EFFORT = 0.5  # for each of them, as a share of compress's own


class Oracle(NamedTuple):
    """Operations that set the flag, their inverse, and those of one Grover step. ``bias`` is the
    flag's probability minus the one it should have.
    """

    prepare: list[Operator]
    back: list[Operator]
    step: list[Operator]
    flag: Any
    cnots: int
    step_cnots: int
    bias: float = 0.0


def exact_oracle(load: DistributionStatePrep, shares: Floats, flag: Any, whole: bool) -> Oracle:
    """The exact loader and payoff; as two templates for a device that applies them ``whole``."""
    register = list(load.wires)
    rotate = PayoffRotation(shares, register, flag)
    if whole:
        prepare = [bind_new_parameters(op, [np.asarray(op.data[0])]) for op in (load, rotate)]
    else:  # the gates are listed once for all the steps, and without the payoff's idle ones
        prepare = load.decomposition() + rotate.decomposition()[len(register) :]
    # X Z X flips the sign of the flag's |0>, and Z = H X H makes that a multi-controlled X.
    into = [qp.X(flag), qp.Hadamard(flag)]
    about_zero = [*into, qp.ctrl(qp.X(flag), register, [0] * len(register)), *into[::-1]]
    back = [qp.adjoint(op, lazy=False) for op in prepare[::-1]]
    cnots = Encoding.of(load).counts().get("CNOT", 0)
    cnots += flagged.payoff_counts(len(register))["CNOT"]
    step = [qp.Z(flag), *back, *about_zero, *prepare]
    return Oracle(prepare, back, step, flag, cnots, step_cnots(cnots, len(register) + 1))


def step_cnots(cnots: int, reflected: int) -> int:
    """Of two oracle calls, and a reflection of this many wires that has a spare one."""
    return 2 * cnots + reflection.cnots_about_zero(reflected)


def sum_oracle(load: DistributionStatePrep, gates: Sequence[Gate], labels: Sequence[Any]) -> Oracle:
    """The loader's gates, and those that add the terms and set the flag, which is the last wire.

    The inverse takes the sum's wires back to |0>. So the reflection leaves them out, and can work
    on one of them.
    """
    variables, flag = range(len(load.wires)), len(labels) - 1
    about_zero = reflection.about_zero([*variables, flag], range(len(variables), flag), None)
    prepare = load.decomposition() + [operation(gate, labels) for gate in gates]
    back = [qp.adjoint(op, lazy=False) for op in prepare[::-1]]
    step = [qp.Z(labels[flag]), *back, *(operation(gate, labels) for gate in about_zero), *prepare]
    cnots, in_step = (sum(op.name == "CNOT" for op in each) for each in (prepare, step))
    return Oracle(prepare, back, step, labels[flag], cnots, in_step)


class Compressed(NamedTuple):
    """A plan for loader and payoff together, whose wire 0 is the flag, and its bias."""

    plan: CompressionPlan
    bias: float
    wiring: Wiring | None

    def oracle(self, labels: Sequence[Any]) -> Oracle:
        """The circuits on these wires, which may be one more than the plan's.

        Wires outside the flag's light cone are back in |0> at each reflection. So it leaves them
        out, and can work on one of them.
        """
        angles = self.plan.angles
        gates = [
            gate if gate.slot is None else Gate(gate.name, gate.wires, angle=angles[gate.slot])
            for gate in gates_of(self.plan._layout)
        ]
        cone = reflection.light_cone(gates, 0)
        spares = [wire for wire in range(len(labels)) if wire not in cone]
        about_zero = reflection.about_zero(cone, spares, self.wiring)
        step = [Gate("PauliZ", (0,)), *inverted(gates), *about_zero, *gates]
        prepare, back, steps = (
            [operation(gate, labels) for gate in each] for each in (gates, inverted(gates), step)
        )
        cnots = cnot_count(gates), cnot_count(step)
        return Oracle(prepare, back, steps, labels[0], *cnots, self.bias)


_latest: dict[Any, Compressed] = {}  # so that the same request with another seed plans nothing


def compressed_state(
    p: Floats,
    shares: Floats,
    qubits: Sequence[int],
    precision: float,
    wiring: Wiring | None,
    progress: bool,
) -> Compressed:
    """Compress ever more closely, until the flag's probability is within a share of ``precision``.

    An infidelity e moves it by at most sqrt(e), so that ends. It usually moves it by less than e.
    """
    weights = np.concatenate([p * (1 - shares), p * shares]) / p.sum()
    key = hashlib.blake2b(weights.tobytes()).digest(), tuple(qubits), precision, wiring
    if (found := _latest.get(key)) is not None:
        return found
    grid = tuple(Grid.integers(n) for n in (1, *qubits))
    infidelity, bias = _TIGHTER * min(precision, _LOOSEST), math.inf
    while abs(bias) > BIAS_SHARE * precision:
        infidelity /= _TIGHTER
        request = Request(infidelity, False, Machine(wiring), progress, _EFFORT)
        try:
            plan = planned([Weights(grid, weights)], grid, request)
        except ValueError as error:
            raise ValueError(
                f"epsilon is too small for compressed=True: no circuit was found whose bias is "
                f"under {BIAS_SHARE:g} of it. Raise epsilon, or use fewer qubits."
            ) from error
        (part,) = plan._parts
        assert isinstance(part, TablePart)
        bias = float((part.state(np, part.core.angles)[1] ** 2).sum() - weights[len(p) :].sum())
    _latest.clear()
    _latest[key] = found = Compressed(plan, bias, wiring)
    return found
