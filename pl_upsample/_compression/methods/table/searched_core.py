"""A core's circuit that the search found, whose angles can follow a moving target."""

from typing import Any

import jax
import numpy as np

from ...._base.arrays import Floats
from ...file_checks import Record, read_floats, read_indices, read_pairs, require
from ...gate_wires import GateWires
from ...optimise.ansatz import Ansatz
from ...optimise.following import Circuit, followed, linearised
from ...optimise.refit import masks_of
from ...optimise.search import MAX_QUBITS, Goal, Search, Tuning

_TO_THE_OPTIMUM = Tuning(200, 1e-7)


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

    def tuned(
        self, state: Floats, inputs: Floats | None = None, tuning: Tuning = _TO_THE_OPTIMUM
    ) -> "SearchedCircuit":
        """The same layout, at the optimum for a slightly different state, from any ``inputs``."""
        search = Search(Goal(state, 1e-20, np.empty((len(state), 0)), 1.0, inputs), effort=0)
        found = search.tune(self._ansatz._replace(inputs=inputs), *tuning).ansatz
        return SearchedCircuit(found._replace(inputs=None))

    def state_for(self, xp: Any, angles: Any) -> Any:
        """The state that these angles prepare."""
        if xp is np:
            return self._ansatz._replace(angles=angles).state()[:, 0]
        return self._circuit().state(angles)

    def _circuit(self) -> Circuit:
        size = self._ansatz.size
        masks = masks_of(self._ansatz, [1 << bit for bit in reversed(range(size))])
        return Circuit(2**size, masks, self.angles, ~self.fixed)

    def refitted(self, target: jax.Array) -> jax.Array:
        """The angles for a nearby state, starting from the plan's own."""
        return followed(self._circuit(), target)

    def linearised(self, target: Floats, tangents: Floats) -> Any:
        """The same angles and their state, then the changes of both along columns of tangents."""
        return linearised(self._circuit(), target, tangents)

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
