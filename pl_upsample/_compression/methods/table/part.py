"""The compressed circuit of a table: a core, then links, then plain rotations."""

import dataclasses
import functools
import itertools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ...._base import limits
from ...._base.arrays import Floats, floats
from ...._base.grid_warnings import quiet
from ...._circuits.layout import QUARTER_TURN
from ...._sources.base import Source
from ...file_checks import Record, read_indices, require
from ...gate_wires import GateWires
from ...optimise.ansatz import infidelity
from ...phases import PhaseGates, fitted
from ...resolution import finest_bits, finest_state, real_state, unseen
from ..walsh import WalshCircuit
from .peeling import Link, transform, with_links
from .searched_core import SearchedCircuit

_CORES: dict[str, Any] = {"searched": SearchedCircuit, "walsh": WalshCircuit}


@dataclasses.dataclass(frozen=True, eq=False)
class TablePart:
    """``core`` and ``links`` prepare each variable's top ``bits``; any further bits are |+>."""

    qubits: tuple[int, ...]
    bits: tuple[int, ...]
    links: tuple[Link, ...]  # in the order of peeling, the reverse of their gates'
    core: Any  # a SearchedCircuit or a WalshCircuit
    phases: PhaseGates | None = None  # gates that follow all those, for a complex state

    kind: ClassVar[str] = "table"

    @property
    def _anchor(self) -> float | None:
        return None if self.phases is None else self.phases.anchor

    @functools.cached_property
    def _core_bits(self) -> list[int]:
        return [n - sum(link.axis == a for link in self.links) for a, n in enumerate(self.bits)]

    @property
    def core_shape(self) -> list[int]:
        """That of the core's state, with an axis for each variable."""
        return [2**n for n in self._core_bits]

    @property
    def core_wires(self) -> list[int]:
        """Where the core's qubits lie, among the wires of all the variables in turn."""
        starts = itertools.accumulate(self.qubits, initial=0)
        return [
            s + i for s, count in zip(starts, self._core_bits, strict=False) for i in range(count)
        ]

    @functools.cached_property
    def gates(self) -> list[GateWires]:
        """The layout, on the wires of all the variables in turn."""
        starts, wires = list(itertools.accumulate(self.qubits, initial=0)), self.core_wires
        gates: list[Any] = [tuple(wires[wire] for wire in gate) for gate in self.core.gates()]
        following = [start + count for start, count in zip(starts, self._core_bits, strict=False)]
        for link in reversed(self.links):
            gates += link.gates(following[link.axis])
            following[link.axis] += 1
        return gates + [
            (w,) for ends in zip(following, starts[1:], strict=True) for w in range(*ends)
        ]

    @property
    def fixed(self) -> Any:
        """Which angles are whole quarter turns, for whatever source they are refitted."""
        others = self.angles(np, self.core.angles)[len(self.core.angles) :]
        return np.append(self.core.fixed, others == QUARTER_TURN)

    @property
    def moving_angles(self) -> Floats:
        return self.core.angles

    def suits(self, source: Source) -> bool:
        return source.is_continuous or self.bits == self.qubits

    def infidelity_for(self, source: Source) -> Any:
        self._check_signs(source)
        exact = finest_state(source, self._anchor)
        is_finest = finest_bits(source) == self.bits
        angles = self.refitted(floats(exact)) if is_finest else self.moving_angles_for(source)
        return self.infidelity(jnp, angles, source, exact)

    @property
    def phase_gates(self) -> list[GateWires]:
        """The layout of the RZ gates and CNOTs that come last."""
        return self.phases.gates() if self.phases else []

    def phase_angles(self, xp: Any, source: Source) -> tuple[Any, Any]:
        """The global phase, and the angles of ``phase_gates``."""
        if self.phases is None:
            return 0.0, np.empty(0)
        with quiet():
            state = xp.asarray(source.state(self.bits))
        return self.phases.angles(xp, fitted(xp, state, self.phases.anchor))

    def angles(self, xp: Any, moving_angles: Any) -> Any:
        """All the angles, for these of the core."""
        plain = np.full(sum(self.qubits) - sum(self.bits), QUARTER_TURN)
        return xp.concatenate([moving_angles, *(link.angles for link in self.links[::-1]), plain])

    def projected(self, xp: Any, state: Any) -> Any:
        """The core state that comes closest to amplitudes on the top ``bits``."""
        for link in self.links:
            state = transform(xp, state, link.axis, link.isometry().T)
        return state.ravel() / xp.linalg.norm(state.ravel())

    def state(self, xp: Any, core_angles: Any) -> Any:
        """The real amplitudes on the top ``bits``, with an axis for each variable."""
        state = self.core.state_for(xp, core_angles).reshape(self.core_shape)
        return with_links(xp, state, self.links)

    def infidelity(self, xp: Any, core_angles: Any, source: Source, exact: Any) -> Any:
        """Against amplitudes on at least ``bits``, plus an estimate for any that they lack."""
        waves = []
        if self.phases is not None:
            with quiet():
                resolutions = dict.fromkeys([self.bits, (len(exact).bit_length() - 1,)])
                waves = [xp.asarray(source.state(bits)) for bits in resolutions]
        function = self._infidelity if xp is np else self._compiled_infidelity
        return function(xp, core_angles, exact, waves)

    @functools.cached_property
    def _compiled_infidelity(self) -> Any:
        return jax.jit(self._infidelity, static_argnums=0)

    def _infidelity(self, xp: Any, core_angles: Any, exact: Any, waves: list[Any]) -> Any:
        """A complex state's first wave is on ``bits``, and its last on those of ``exact``."""
        state = self.state(xp, core_angles)
        for axis, length in enumerate(exact.shape):
            copies = length // state.shape[axis]
            state = xp.repeat(state, copies, axis=axis) / copies**0.5
        if self.phases is None:
            return infidelity(xp, state.ravel(), exact.ravel()) + unseen(xp, exact, self.qubits)
        bits = len(exact).bit_length() - 1
        phase = fitted(xp, waves[0], self.phases.anchor)
        rest = waves[-1] * xp.exp(-1j * self.phases.applied(phase, bits))
        seen = (abs(rest - (state * rest).sum() * state) ** 2).sum()
        return seen + unseen(xp, exact, self.qubits) + self.phases.unseen(phase, bits)

    @functools.cached_property
    def refitted(self) -> Any:
        """The core's angles as a compiled function of amplitudes on the top ``bits``."""
        return jax.jit(lambda state: self.core.refitted(self.projected(jnp, state)))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def moving_angles_for(self, source: Source) -> jax.Array:
        """The core's angles for a nearby source, differentiably."""
        self._check_signs(source)
        with quiet():
            return self.refitted(floats(real_state(source, self.bits, self._anchor)))

    def _check_signs(self, source: Source) -> None:
        if source.is_signed and not getattr(self.core, "signed", True):
            raise ValueError(
                "distribution must have no signs, as the plan's own has none, but is a "
                "Wavefunction. Compress it by itself."
            )

    def absorbed(self) -> "TablePart":
        """The same circuit, with its first link, of rank 2, made a part of its searched core."""
        *others, link = self.links
        ansatz = self.core.ansatz.with_link(sum(self._core_bits[: link.axis + 1]), link.angles)
        return dataclasses.replace(self, links=tuple(others), core=SearchedCircuit(ansatz))

    def tuned(self, state: Floats) -> "TablePart":
        """The same layout, for slightly different amplitudes."""
        return dataclasses.replace(self, core=self.core.tuned(self.projected(np, state)))

    def record(self) -> Record:
        return {
            "qubits": self.qubits,
            "bits": self.bits,
            "links": [link.record() for link in self.links],
            "core": self.core.record(),
            "phases": self.phases and self.phases.record(),
        }

    @classmethod
    def from_record(cls, record: Record) -> "TablePart":
        qubits = read_indices(record["qubits"], limits.MAX_GRID_QUBITS + 1)
        bits = read_indices(record["bits"], limits.MAX_GRID_QUBITS + 1)
        require(all(0 < b <= n for b, n in zip(bits, qubits, strict=True)), "bits exceed qubits")
        limits.check_table_size(sum(bits))
        links, left = tuple(Link.from_record(v, len(bits)) for v in record["links"]), list(bits)
        for link in links:
            left[link.axis] -= 1
            require(left[link.axis] >= (link.cnots > 0), "a link has no bit to start from")
        core, phases = record["core"], record["phases"]
        require(core["kind"] in _CORES, "a core is of no known kind")
        phases = None if phases is None else PhaseGates.from_record(phases, qubits)
        return cls(qubits, bits, links, _CORES[core["kind"]].from_record(core, sum(left)), phases)
