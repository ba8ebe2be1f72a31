"""What ``compress`` returns."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base import arrays
from .._base.arrays import Floats
from .._base.bridge import bridged
from .part import Part
from .target import Target, as_source, targets


def joint_infidelity(parts: Sequence[Any]) -> Any:
    """One minus the product of the fidelities, without cancellation."""
    total = 0.0
    for part in parts:
        total = total + part - total * part
    return total


class CompressionPlan:
    """A fixed layout of rotations and CNOTs, with its angles. ``compress`` makes one.

    Attributes:
        angles: one for each rotation, for ``CompressedStatePrep``.
        cnots: the number of CNOTs.
        infidelity: ``1 - |<exact|circuit>|**2`` at ``angles``.
        estimated: whether ``infidelity`` is an estimate, as it is past 24 qubits.
        n_qubits: the number of wires.
    """

    _phase_layout: tuple[tuple[int, ...], ...] = ()  # plans of 0.1.0 have none

    def __init__(
        self,
        parts: Sequence[Part],
        grid: Any,
        infidelity: float,
        estimated: bool,
        found: Sequence[Target] = (),
    ) -> None:
        self._parts, self._grid = tuple(parts), grid
        layout, phase_layout, self.n_qubits = [], [], 0
        for part in parts:
            layout += [tuple(int(self.n_qubits + wire) for wire in gate) for gate in part.gates]
            phase_layout += [tuple(self.n_qubits + w for w in gate) for gate in part.phase_gates]
            self.n_qubits += sum(part.qubits)
        self._layout, self._phase_layout = tuple(layout), tuple(phase_layout)
        real = [part.angles(np, part.core.angles) for part in parts]
        self.angles: Floats = np.concatenate(real + self._phase_angles(np, found)).astype(float)
        self.angles.flags.writeable = False
        self.cnots = sum(part.cnots for part in parts)
        self.infidelity, self.estimated = infidelity, estimated

    def __repr__(self) -> str:
        return (
            f"<CompressionPlan: {self.n_qubits} qubits, {self.cnots} CNOTs, "
            f"{'estimated ' * self.estimated}infidelity {self.infidelity:.2g}>"
        )

    def angles_for(self, distribution: Any) -> jax.Array:
        """Angles for the same layout and grid, for a nearby distribution; under jit and grad too.

        The infidelity grows with the distance from the plan's own distribution. Check it with
        ``infidelity_for``, and compress again when it is too large.
        """
        return bridged(self._angles_for, as_source(distribution))

    def _angles_for(self, distribution: Any) -> jax.Array:
        pairs = self._paired(distribution)
        real = [part.angles(jnp, part.core_angles_for(target)) for part, target in pairs]
        phases = self._phase_angles(jnp, [target for _, target in pairs])
        return jnp.concatenate([arrays.floats(each) for each in real + phases])

    def infidelity_for(self, distribution: Any) -> jax.Array:
        """The infidelity of ``angles_for(distribution)``, found as ``infidelity`` was."""
        return bridged(self._infidelity_for, as_source(distribution))

    def _infidelity_for(self, distribution: Any) -> jax.Array:
        return joint_infidelity(
            [
                p.infidelity(jnp, p.core_angles_for(t), t, t.amplitudes(t.finest_bits()))
                for p, t in self._paired(distribution)
            ]
        )

    def _phase_angles(self, xp: Any, found: Sequence[Target]) -> list[Any]:
        """The angle that gives the global phase, then those of the last RZ gates; if any."""
        if not self._phase_layout:
            return []
        pairs = zip(self._parts, found, strict=True)
        overall, angles = zip(*(part.phase_angles(xp, t) for part, t in pairs), strict=True)
        return [xp.reshape(-2 * sum(overall), 1), *angles]

    def _paired(self, distribution: Any) -> list[tuple[Part, Target]]:
        found = targets(distribution, self._grid)
        if len(found) != len(self._parts) or any(
            not target.is_continuous and part.bits != part.qubits
            for part, target in zip(self._parts, found, strict=True)
        ):
            raise ValueError(
                "distribution must be of the same form as the plan's own: joint or independent, "
                "and continuous if that is. Compress it by itself."
            )
        pairs = list(zip(self._parts, found, strict=True))
        return [(p, t._replace(anchor=p.phases.anchor if p.phases else None)) for p, t in pairs]
