"""Quadratic phases: take them off a complex state, and put them back with RZ gates.

Let u in [0, 1) be the position in the window. With Z_b = +-1 on wire b, counted from the most
significant, v = u - mean(u) = -sum_b 2**-(b + 2) Z_b. So the phase g + k v + c v**2 is a global
phase, an RZ on each wire, and for each pair of wires a ZZ rotation of two CNOTs, by the angle
-c 2**-(a + b + 2). Those angles halve from bit to bit, so the least are left out.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from .file_checks import Record, read_pairs, require
from .gate_wires import GateWires, Pair

_LAG_GROWTH = 4
_LEAST_OVERLAP = 0.05  # of a state with its own shifted copy, for that lag to say anything


class Polynomial(NamedTuple):
    """The phase ``constant + slope * v + curvature * v**2``."""

    constant: Any
    slope: Any
    curvature: Any

    def at(self, v: Any) -> Any:
        return self.constant + (self.slope + self.curvature * v) * v


def positions(size: int) -> Any:
    """The v of equally spaced samples."""
    return (np.arange(size) - (size - 1) / 2) / size


def fitted(xp: Any, state: Any, anchor: float) -> Polynomial:
    """The phase that leaves smooth real amplitudes, which are positive at the position ``anchor``.

    Squares z have no signs. For a lag L, z[i + L] conj(z[i]) turns with the slope, and
    z[i + L] z[i - L] conj(z[i])**2 with the curvature. Each longer lag refines what is left.
    """
    return (_fitted if xp is np else _compiled_fit)(xp, state, anchor)


def _fitted(xp: Any, state: Any, anchor: float) -> Polynomial:
    size, v = len(state), positions(len(state))
    index = min(int(anchor * size), size - 1)
    lags = [_LAG_GROWTH**j for j in range(size.bit_length()) if _LAG_GROWTH**j < size / 2]

    def turn(products: Any, alone: Any) -> Any:
        total = products.sum()
        telling = abs(total) > _LEAST_OVERLAP * alone.sum()
        return xp.angle(xp.where(telling, total, 1))

    def without(phase: Any) -> Any:
        return state * xp.exp(-1j * phase)

    about, slope, curvature = v - v[index], 0.0, 0.0
    for lag in lags:
        z = without(curvature * about**2) ** 2
        middle = z[lag:-lag].conj()
        curvature += (
            turn(z[2 * lag :] * z[: -2 * lag] * middle**2, abs(z) ** 4) * (size / lag) ** 2 / 4
        )
    for lag in [0, *lags] if lags else [0]:
        rest = without((slope + curvature * about) * about)
        # The first step uses the state itself, and so does not leave signs that alternate.
        z, steps = (rest**2, 2 * lag) if lag else (rest, 1)
        shift = max(lag, 1)
        slope += turn(z[shift:] * z[:-shift].conj(), abs(z) ** 2) * size / steps
    constant, centre = xp.angle(state[index]), v[index]
    return Polynomial(
        constant + (curvature * centre - slope) * centre, slope - 2 * curvature * centre, curvature
    )


_compiled_fit = jax.jit(_fitted, static_argnums=(0, 2))


class PhaseGates(NamedTuple):
    """The layout of the phase gates of one variable."""

    n_qubits: int
    anchor: float
    pairs: tuple[Pair, ...]

    def gates(self) -> list[GateWires]:
        """An RZ for each single wire, and a CNOT for each pair, in the order of the angles."""
        single: list[GateWires] = [(wire,) for wire in range(self.n_qubits)]
        return single + [gate for a, b in self.pairs for gate in ((a, b), (b,), (a, b))]

    def angles(self, xp: Any, phase: Polynomial) -> tuple[Any, Any]:
        """The global phase, and the angles of the RZ gates."""
        single = phase.slope * 0.5 ** (np.arange(self.n_qubits) + 1.0)
        double = -phase.curvature * np.array([0.5 ** (a + b + 2) for a, b in self.pairs])
        return phase.constant + phase.curvature * _mean_square(self.n_qubits), xp.concatenate(
            [single, double]
        )

    def applied(self, phase: Polynomial, bits: int) -> Any:
        """The phase that the gates give to the mean of each cell of the top ``bits``."""
        index = np.arange(2**bits)
        signs = [(1 - 2 * (index >> bits - 1 - wire & 1)).astype(np.int8) for wire in range(bits)]
        square = np.full(2**bits, _mean_square(bits))
        for a, b in (pair for pair in self.pairs if pair[1] < bits):
            square += signs[a] * signs[b] * 0.5 ** (a + b + 3)
        return phase.constant + phase.slope * positions(2**bits) + phase.curvature * square

    def unseen(self, phase: Polynomial, bits: int) -> Any:
        """The infidelity of the pairs that are left out and reach below the top ``bits``."""
        left = set(all_pairs(self.n_qubits)) - set(self.pairs)
        return phase.curvature**2 * sum(0.25 ** (a + b + 3) for a, b in left if b >= bits)

    def record(self) -> Record:
        return {"anchor": float(self.anchor), "pairs": self.pairs}

    @classmethod
    def from_record(cls, record: Record, qubits: tuple[int, ...]) -> "PhaseGates":
        """For a part whose variables have these qubits."""
        require(len(qubits) == 1 and 0 <= record["anchor"] <= 1, "a phase is out of place")
        return cls(qubits[0], float(record["anchor"]), read_pairs(record["pairs"], qubits[0]))


def _mean_square(bits: int) -> float:
    return (1 - 0.25**bits) / 12


def all_pairs(n_qubits: int) -> list[Pair]:
    """The pairs of wires, those with the largest angles first."""
    return sorted(((a, b) for b in range(n_qubits) for a in range(b)), key=sum)
