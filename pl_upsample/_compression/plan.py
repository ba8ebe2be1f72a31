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
    """A fixed layout of RY gates and CNOTs, with its angles. ``compress`` makes one.

    Attributes:
        angles: one for each RY gate, for ``CompressedStatePrep``.
        cnots: the number of CNOTs.
        infidelity: 1 - |<exact|circuit>|**2 at ``angles``.
        estimated: whether ``infidelity`` is an estimate, as it is past 24 qubits.
        n_qubits: the number of wires.
    """

    def __init__(
        self, parts: Sequence[Part], grid: Any, infidelity: float, estimated: bool
    ) -> None:
        self._parts, self._grid = tuple(parts), grid
        layout, self.n_qubits = [], 0
        for part in parts:
            layout += [tuple(int(self.n_qubits + wire) for wire in gate) for gate in part.gates]
            self.n_qubits += sum(part.qubits)
        self._layout = tuple(layout)
        self.angles: Floats = np.concatenate([p.angles(np, p.core.angles) for p in parts])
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
        return jnp.concatenate(
            [arrays.floats(p.angles(jnp, p.core_angles_for(t))) for p, t in pairs]
        )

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
        return list(zip(self._parts, found, strict=True))
