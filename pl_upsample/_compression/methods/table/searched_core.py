"""A core's circuit that the search found, whose angles can follow a moving target."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...._base.arrays import Floats, floats
from ...._workarounds.catalyst import scan
from ...file_checks import Record, read_floats, read_indices, read_pairs, require
from ...gate_wires import GateWires
from ...optimise.ansatz import Ansatz
from ...optimise.search import MAX_QUBITS, RIDGE, Goal, Search

_STEPS = 12


class SearchedCircuit:
    """An ``Ansatz`` as the core of a part."""

    def __init__(self, ansatz: Ansatz) -> None:
        self._ansatz, self.angles = ansatz, ansatz.angles

    @property
    def ansatz(self) -> Ansatz:
        return self._ansatz

    @property
    def fixed(self) -> Any:
        """Which angles stay at whole quarter turns."""
        free = self._ansatz.free
        return np.zeros(len(self.angles), dtype=bool) if free is None else ~free

    def gates(self) -> list[GateWires]:
        """The layout gate by gate, in the order of the angles."""
        return self._ansatz.gates()

    def tuned(self, state: Floats) -> "SearchedCircuit":
        """The same layout, at the optimum for a slightly different state."""
        search = Search(Goal(state, 1e-20, np.empty((len(state), 0)), 1.0), effort=0)
        return SearchedCircuit(search.tune(self._ansatz, 200, gain=1e-7).ansatz)

    def state_for(self, xp: Any, angles: Any) -> Any:
        """The state that these angles prepare."""
        if xp is np:
            return self._ansatz._replace(angles=angles).state()[:, 0]
        size, index = self._ansatz.size, np.arange(2**self._ansatz.size)
        masks = [[1 << size - 1 - wire for wire in gate] for gate in self.gates()]
        # Each RY, with the CNOT just before it if there is one, is two gathers.
        sources, partners, signs, source = [], [], [], index
        for mask in masks:
            if len(mask) == 2:
                source = np.where(index & mask[0], index ^ mask[1], index)
                continue
            sources.append(source)
            partners.append(source[index ^ mask[0]])
            signs.append(np.where(index & mask[0], 1.0, -1.0))
            source = index

        def apply(state: jax.Array, gate: Any) -> tuple[jax.Array, None]:
            source, partner, sign, cos, sin = gate
            return cos * state[source] + sin * sign * state[partner], None

        tables = np.array(sources), np.array(partners), floats(np.array(signs))
        return scan(apply, floats(index == 0), (*tables, jnp.cos(angles / 2), jnp.sin(angles / 2)))[
            0
        ]

    def refitted(self, target: jax.Array) -> jax.Array:
        """A fixed number of damped Gauss-Newton steps from the plan's angles.

        Damping in proportion to the error keeps far steps short, and is smooth in the target.
        """

        def step(angles: jax.Array, _: None) -> tuple[jax.Array, None]:
            jacobian, state = jax.jacfwd(lambda a: (self.state_for(jnp, a),) * 2, has_aux=True)(
                angles
            )
            gap, jacobian = target - state, jacobian * floats(~self.fixed)
            gram = jacobian.T @ jacobian + (RIDGE + gap @ gap) * jnp.eye(len(angles))
            return angles + jnp.linalg.solve(gram, jacobian.T @ gap), None

        return scan(jax.checkpoint(step), floats(self.angles), length=_STEPS)[0]

    def record(self) -> Record:
        return {
            "kind": "searched",
            "pairs": np.array(self._ansatz.pairs).tolist(),
            "angles": self.angles.tolist(),
            "fixed": np.flatnonzero(self.fixed).tolist(),
        }

    @classmethod
    def from_record(cls, record: Record, size: int) -> "SearchedCircuit":
        """For a core of ``size`` qubits."""
        require(0 < size <= MAX_QUBITS, "a searched core is too small or too large")
        pairs = read_pairs(record["pairs"], size)
        angles = read_floats(record["angles"], size + 2 * len(pairs))
        fixed = read_indices(record["fixed"], len(angles))
        free = ~np.isin(np.arange(len(angles)), fixed) if fixed else None
        return cls(Ansatz(size, pairs, angles, free))
