"""The compressed circuit for one independent part: a core, then links, then plain rotations."""

import dataclasses
import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import Floats, floats
from .._base.grid_warnings import quiet
from .ansatz import Gate, infidelity
from .peeling import Link, transform
from .phases import Phases, fitted
from .target import Target


@dataclasses.dataclass(frozen=True, eq=False)
class Part:
    """``core`` and ``links`` prepare each variable's top ``bits``; any further bits are |+>."""

    qubits: tuple[int, ...]
    bits: tuple[int, ...]
    links: tuple[Link, ...]  # in the order of peeling, the reverse of their gates'
    core: Any  # an Ansatz or a WalshCircuit
    phases: Phases | None = None  # gates that follow all those, for a complex state

    @functools.cached_property
    def _core_bits(self) -> list[int]:
        return [n - sum(link.axis == a for link in self.links) for a, n in enumerate(self.bits)]

    @functools.cached_property
    def gates(self) -> list[Gate]:
        """The layout, on the wires of all the variables in turn."""
        starts = list(itertools.accumulate(self.qubits, initial=0))
        wires = [starts[a] + i for a, count in enumerate(self._core_bits) for i in range(count)]
        gates: list[Any] = [tuple(wires[wire] for wire in gate) for gate in self.core.gates()]
        following = [start + count for start, count in zip(starts, self._core_bits, strict=False)]
        for link in reversed(self.links):
            gates += link.gates(following[link.axis])
            following[link.axis] += 1
        return gates + [
            (w,) for ends in zip(following, starts[1:], strict=True) for w in range(*ends)
        ]

    @property
    def cnots(self) -> int:
        return sum(len(gate) == 2 for gate in self.gates + self.phase_gates)

    @property
    def phase_gates(self) -> list[Gate]:
        """The layout of the RZ gates and CNOTs that come last."""
        return self.phases.gates() if self.phases else []

    def phase_angles(self, xp: Any, target: Target) -> tuple[Any, Any]:
        """The global phase, and the angles of ``phase_gates``."""
        if self.phases is None:
            return 0.0, np.empty(0)
        with quiet():
            state = xp.asarray(target.state(self.bits))
        return self.phases.angles(xp, fitted(xp, state, self.phases.anchor))

    def angles(self, xp: Any, core_angles: Any) -> Any:
        """All the angles, for these of the core."""
        plain = np.full(sum(self.qubits) - sum(self.bits), np.pi / 2)
        return xp.concatenate([core_angles, *(link.angles for link in self.links[::-1]), plain])

    def projected(self, xp: Any, state: Any) -> Any:
        """The core state that comes closest to amplitudes on the top ``bits``."""
        for link in self.links:
            state = transform(xp, state, link.axis, link.isometry().T)
        return state.ravel() / xp.linalg.norm(state.ravel())

    def _expanded(self, xp: Any, core_angles: Any) -> Any:
        state = self.core.state_for(xp, core_angles).reshape([2**n for n in self._core_bits])
        for link in reversed(self.links):
            state = transform(xp, state, link.axis, link.isometry())
        return state

    def infidelity(self, xp: Any, core_angles: Any, target: Target, exact: Any) -> Any:
        """Against amplitudes on at least ``bits``, plus an estimate for any that they lack."""
        state = self._expanded(xp, core_angles)
        for axis, length in enumerate(exact.shape):
            copies = length // state.shape[axis]
            state = xp.repeat(state, copies, axis=axis) / copies**0.5
        if self.phases is None:
            return infidelity(xp, state.ravel(), exact.ravel()) + target.unseen(xp, exact)
        bits = len(exact).bit_length() - 1
        with quiet():
            phase = fitted(xp, xp.asarray(target.state(self.bits)), self.phases.anchor)
            rest = xp.asarray(target.state((bits,))) * xp.exp(
                -1j * self.phases.applied(phase, bits)
            )
        seen = (abs(rest - (state * rest).sum() * state) ** 2).sum()
        return seen + target.unseen(xp, exact) + self.phases.unseen(phase, bits)

    @functools.cached_property
    def _refit(self) -> Any:
        return jax.jit(lambda state: self.core.refitted(self.projected(jnp, state)))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def core_angles_for(self, target: Target) -> jax.Array:
        """The core's angles for a nearby target, differentiably."""
        if target.is_signed and not getattr(self.core, "signed", True):
            raise ValueError(
                "distribution must have no signs, as the plan's own has none, but is a "
                "Wavefunction. Compress it by itself."
            )
        with quiet():
            return self._refit(floats(target.amplitudes(self.bits)))

    def tuned(self, state: Floats) -> "Part":
        """The same layout, for slightly different amplitudes."""
        return dataclasses.replace(self, core=self.core.tuned(self.projected(np, state)))
