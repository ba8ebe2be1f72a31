"""A network's exact circuit with few parity terms in each multiplexer.

A variable's circuit is a Walsh circuit for its joint table with its parents, whose bits are given.
The whole is a network again, so its overlap with the exact state needs no joint table.
"""

import dataclasses
import functools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import limits, progress
from ..._base.arrays import Floats
from ..._base.dependence import Dependence
from ..._sources.base import Source
from ..._tables.folding import floor_log
from ..._workarounds.precision import in_float64
from ..file_checks import Record, read_indices, require
from ..gate_wires import GateWires
from ..method import Method, Request, Solution, Unreachable
from ..optimise.search import Goal
from ..parts import RealPart
from ..resolution import EXACT_QUBITS
from .mps.carriages import normal_scores
from .walsh import WalshCircuit, walsh_circuit

_TIGHTER = 0.8  # when the errors of the variables add up to more than their sum
_LEAST_WEIGHT = 1e-30  # of a row


@dataclasses.dataclass(frozen=True, eq=False)
class NetworkPart(RealPart):
    """One circuit for each variable."""

    dependence: Dependence
    circuits: tuple[WalshCircuit, ...]

    kind: ClassVar[str] = "network"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "cores" in state:  # as in the pickles of 0.2.0
            state["circuits"] = state.pop("cores")
        vars(self).update(state)

    @property
    def qubits(self) -> tuple[int, ...]:
        return self.dependence.qubits

    @property
    def gates(self) -> list[GateWires]:
        found: list[Any] = []
        for index, circuit in enumerate(self.circuits):
            wires = [*self.dependence.wires(index), *self.dependence.controls(index)]
            found += [tuple(wires[wire] for wire in gate) for gate in circuit.gates()]
        return found

    @property
    def fixed(self) -> Any:
        return np.zeros(len(self.moving_angles), dtype=bool)

    @property
    def moving_angles(self) -> Floats:
        return np.concatenate([circuit.angles for circuit in self.circuits])

    def angles(self, xp: Any, moving_angles: Any) -> Any:
        return moving_angles

    def suits(self, source: Source) -> bool:
        return source.has_parents and source.dependence == self.dependence

    def moving_angles_for(self, source: Source) -> jax.Array:
        return _joined(self._refitted(_amplitudes(source.rows())))

    def _refitted(self, amplitudes: list[jax.Array]) -> list[jax.Array]:
        pairs = zip(self.circuits, _compiled_parents(jnp, self.dependence, amplitudes), strict=True)
        return [_refitted(c.top_first, c.given, c.levels, state) for c, state in pairs]

    def infidelity_for(self, source: Source) -> Any:
        amplitudes = _amplitudes(source.rows())
        each = zip(self.circuits, self._refitted(amplitudes), strict=True)
        states = [_state(c.top_first, c.given, c.levels, angles) for c, angles in each]
        return _compiled_infidelity(jnp, self.dependence, states, amplitudes)

    def record(self) -> Record:
        return {"cores": [each.record() for each in self.circuits], **self.dependence._asdict()}

    @classmethod
    def from_record(cls, record: Record) -> "NetworkPart":
        qubits = read_indices(record["qubits"], limits.MAX_GATE_QUBITS + 1)
        parents = tuple(read_indices(own, index) for index, own in enumerate(record["parents"]))
        require(all(list(own) == sorted(set(own)) for own in parents), "parents are out of order")
        dependence = Dependence(qubits, parents)
        fits = len(parents) == len(qubits) and dependence.width <= EXACT_QUBITS
        require(fits, "parents do not fit")
        circuits = (
            WalshCircuit.from_record(each, size, given=len(dependence.controls(index)))
            for index, (each, size) in enumerate(zip(record["cores"], qubits, strict=True))
        )
        return cls(dependence, tuple(each._replace(signed=False) for each in circuits))


@jax.jit
def _amplitudes(rows: list[jax.Array]) -> list[jax.Array]:
    return [jnp.exp(floor_log(jnp, log) / 2) for log in rows]


# The parities are arguments of these two, so that circuits with as many of them share their code.
@functools.partial(jax.jit, static_argnums=(0, 1))
def _refitted(top_first: bool, given: int, levels: Any, state: jax.Array) -> jax.Array:
    return WalshCircuit(top_first, levels, np.empty(0), given=given).refitted(state.ravel())


@functools.partial(jax.jit, static_argnums=(0, 1))
def _state(top_first: bool, given: int, levels: Any, angles: jax.Array) -> jax.Array:
    return WalshCircuit(top_first, levels, np.empty(0), given=given).state_for(jnp, angles)


def _infidelity(xp: Any, dependence: Dependence, states: list[Any], amplitudes: list[Any]) -> Any:
    """Of each circuit's state, against a table of amplitudes for each variable."""
    pairs = zip(states, amplitudes, strict=True)
    products = [exact * ours.reshape(-1, len(exact)).T * len(exact) ** 0.5 for ours, exact in pairs]
    return xp.maximum(1 - dependence.summed(products)[0] ** 2, 0)


def _with_parents(xp: Any, dependence: Dependence, amplitudes: list[Any]) -> list[Any]:
    """Each variable's joint amplitudes with its parents, which take the second axis."""
    weights = dependence.summed([each**2 for each in amplitudes])[1]
    pairs = zip(amplitudes, weights, strict=True)
    return [table.T * xp.sqrt(rows + _LEAST_WEIGHT)[None] for table, rows in pairs]


_joined = jax.jit(jnp.concatenate)
_compiled_parents = jax.jit(_with_parents, static_argnums=(0, 1))
_compiled_infidelity = jax.jit(_infidelity, static_argnums=(0, 1))


def _check_sizes(dependence: Dependence) -> None:
    for index, qubits in enumerate(dependence.qubits):
        if (size := qubits + len(dependence.controls(index))) > limits.MAX_GATE_QUBITS:
            raise Unreachable(
                f"variable {index} and its parents have {size} qubits, and a circuit may have "
                f"{limits.MAX_GATE_QUBITS}. Use fewer parents or qubits."
            )
    if dependence.width > EXACT_QUBITS:
        raise Unreachable(
            f"parents of {dependence.width} qubits wait for their children at once, and at most "
            f"{EXACT_QUBITS} may. Put each variable soon after its parents, or load it exactly."
        )


def planned_network(source: Source, request: Request) -> Solution:
    """Give each variable an equal share of the infidelity, and what those before it have left."""
    _check_sizes(source.dependence)
    with in_float64():
        amplitudes = [np.exp(floor_log(np, np.asarray(log)) / 2) for log in source.rows()]
    dependence, budget = source.dependence, request.infidelity
    states = _with_parents(np, dependence, amplitudes)
    scores = [normal_scores((state**2).sum(axis=1)) for state in states]
    while True:
        progress.extend(len(states))
        circuits, left = [], budget
        for index, (state, exact) in enumerate(zip(states, amplitudes, strict=True)):
            progress.advance(1)
            parents = np.meshgrid(*(scores[p] for p in dependence.parents[index]), indexing="ij")
            tangents = _tangents(state, scores[index], parents)[
                :, : None if request.trainable else 0
            ]
            share, given = left / (len(states) - index), len(exact).bit_length() - 1
            goal = Goal(state.ravel(), share, tangents, np.sqrt(request.infidelity / len(states)))
            options = [walsh_circuit(goal, top_first, given=given) for top_first in (False, True)]
            circuits.append(circuit := min(options, key=lambda each: len(each.gates())))
            ours = circuit.state_for(np, circuit.angles).reshape(state.shape)
            overlap = (ours * state * np.linalg.norm(state, axis=0)).sum() * len(exact) ** 0.5
            left -= min(share, 1 - overlap**2)
        prepared = [circuit.state_for(np, circuit.angles) for circuit in circuits]
        error = float(_infidelity(np, dependence, prepared, amplitudes))
        if error <= request.infidelity or budget < np.finfo(float).eps:
            return Solution(NetworkPart(dependence, tuple(circuits)), error)
        budget *= _TIGHTER * request.infidelity / error


def _tangents(state: Floats, own: Floats, parents: Any) -> Floats:
    """Unit tangents in columns, for the location, the spread, and a slope in each parent."""
    weights, z = state**2, own[:, None]
    scores = [z, z**2, *(z * each.ravel() for each in parents)]
    found = [state * (s - (weights * s).sum(axis=0) / weights.sum(axis=0)) for s in scores]
    columns = np.column_stack([each.ravel() for each in found])
    lengths = np.linalg.norm(columns, axis=0)
    return columns[:, lengths > 1e-8] / lengths[lengths > 1e-8]


NETWORK = Method(lambda source, _: source.has_parents, planned_network, NetworkPart)
