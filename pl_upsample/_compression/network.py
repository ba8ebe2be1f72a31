"""A network's exact circuit with few parity terms in each multiplexer.

A variable's circuit is a Walsh circuit for its joint table with its parents, whose bits are given.
The whole is a network again, so its overlap with the exact state needs no joint table.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base import limits, progress
from .._base.arrays import Floats, floats
from .._base.dependence import Dependence
from .._circuits.product import spans
from .._distributions.conditional import Network
from .._tables.discretize import row_logs
from .._tables.folding import floor_log
from .._workarounds.precision import in_float64
from .ansatz import Gate
from .part import RealPart
from .request import Outcome, Request
from .search import Goal
from .target import EXACT_QUBITS, Target
from .train.cores import normal_scores
from .walsh import WalshCircuit, walsh_circuit

_TIGHTER = 0.8  # when the errors of the variables add up to more than their sum
_LEAST_WEIGHT = 1e-30  # of a row


@dataclasses.dataclass(frozen=True, eq=False)
class NetworkPart(RealPart):
    """One circuit for each variable."""

    dependence: Dependence
    cores: tuple[WalshCircuit, ...]

    @property
    def qubits(self) -> tuple[int, ...]:
        return self.dependence.qubits

    @property
    def gates(self) -> list[Gate]:
        found: list[Any] = []
        for index, core in enumerate(self.cores):
            wires = [*self.dependence.wires(index), *self.dependence.controls(index)]
            found += [tuple(wires[wire] for wire in gate) for gate in core.gates()]
        return found

    @property
    def fixed(self) -> Any:
        return np.zeros(len(self.core_angles), dtype=bool)

    @property
    def core_angles(self) -> Floats:
        return np.concatenate([core.angles for core in self.cores])

    def angles(self, xp: Any, core_angles: Any) -> Any:
        return core_angles

    def suits(self, target: Target) -> bool:
        return isinstance(target.source, Network) and target.source._dependence() == self.dependence

    def core_angles_for(self, target: Target) -> jax.Array:
        states = _with_parents(jnp, self.dependence, _amplitudes(target.source))
        return jnp.concatenate(
            [c.refitted(s.ravel()) for c, s in zip(self.cores, states, strict=True)]
        )

    def infidelity_for(self, core_angles: Any, target: Target) -> Any:
        return jnp.maximum(self.infidelity(jnp, floats(core_angles), _amplitudes(target.source)), 0)

    def infidelity(self, xp: Any, core_angles: Any, amplitudes: list[Any]) -> Any:
        """Against a table of amplitudes for each variable."""
        places, products = spans([len(core.angles) for core in self.cores]), []
        for core, place, exact in zip(self.cores, places, amplitudes, strict=True):
            ours = core.state_for(xp, core_angles[place]).reshape(-1, len(exact)).T
            products.append(exact * ours * len(exact) ** 0.5)
        return 1 - self.dependence.summed(products)[0] ** 2


def _amplitudes(network: Network) -> list[jax.Array]:
    return [jnp.exp(floor_log(jnp, log) / 2) for log in row_logs(network)]


def _with_parents(xp: Any, dependence: Dependence, amplitudes: list[Any]) -> list[Any]:
    """Each variable's joint amplitudes with its parents, which take the second axis."""
    weights = dependence.summed([each**2 for each in amplitudes])[1]
    pairs = zip(amplitudes, weights, strict=True)
    return [table.T * xp.sqrt(rows + _LEAST_WEIGHT)[None] for table, rows in pairs]


def obstacle(network: Network) -> str | None:
    """Why ``planned_network`` cannot serve, with the cure."""
    dependence = network._dependence()
    for index, qubits in enumerate(dependence.qubits):
        if (size := qubits + len(dependence.controls(index))) > limits.MAX_GATE_QUBITS:
            return (
                f"variable {index} and its parents have {size} qubits, and a circuit may have "
                f"{limits.MAX_GATE_QUBITS}. Use fewer parents or qubits."
            )
    if dependence.width > EXACT_QUBITS:
        return (
            f"parents of {dependence.width} qubits wait for their children at once, and at most "
            f"{EXACT_QUBITS} may. Put each variable soon after its parents, or load it exactly."
        )
    return None


def planned_network(network: Network, request: Request) -> Outcome:
    """Give each variable an equal share of the infidelity, and what those before it have left."""
    with in_float64():
        amplitudes = [np.asarray(each) for each in _amplitudes(network)]
    dependence, budget = network._dependence(), request.infidelity
    states = _with_parents(np, dependence, amplitudes)
    scores = [normal_scores((state**2).sum(axis=1)) for state in states]
    while True:
        progress.extend(len(states))
        cores, left = [], budget
        for index, (state, exact) in enumerate(zip(states, amplitudes, strict=True)):
            progress.advance(1)
            parents = np.meshgrid(*(scores[p] for p in dependence.parents[index]), indexing="ij")
            tangents = _tangents(state, scores[index], parents)[
                :, : None if request.trainable else 0
            ]
            share, given = left / (len(states) - index), len(exact).bit_length() - 1
            goal = Goal(state.ravel(), share, tangents, np.sqrt(request.infidelity / len(states)))
            options = [walsh_circuit(goal, top_first, given=given) for top_first in (False, True)]
            cores.append(core := min(options, key=lambda each: len(each.gates())))
            ours = core.state_for(np, core.angles).reshape(state.shape)
            overlap = (ours * state * np.linalg.norm(state, axis=0)).sum() * len(exact) ** 0.5
            left -= min(share, 1 - overlap**2)
        part = NetworkPart(dependence, tuple(cores))
        error = max(float(part.infidelity(np, part.core_angles, amplitudes)), 0.0)
        if error <= request.infidelity or budget < np.finfo(float).eps:
            return Outcome(part, error)
        budget *= _TIGHTER * request.infidelity / error


def _tangents(state: Floats, own: Floats, parents: Any) -> Floats:
    """Unit tangents in columns, for the location, the spread, and a slope in each parent."""
    weights, z = state**2, own[:, None]
    scores = [z, z**2, *(z * each.ravel() for each in parents)]
    found = [state * (s - (weights * s).sum(axis=0) / weights.sum(axis=0)) for s in scores]
    columns = np.column_stack([each.ravel() for each in found])
    lengths = np.linalg.norm(columns, axis=0)
    return columns[:, lengths > 1e-8] / lengths[lengths > 1e-8]
