"""Circuits for real and complex amplitudes, for one block of wires.

Real amplitudes take the upsampling circuit, with signs in its top level. Complex ones are
r_i exp(i (g + phi_i)), where the phi_i have a mean of zero. Their circuit is

1. RZ(-2 g) on a wire that is still |0>, which is the global phase;
2. the upsampling circuit for r;
3. the phases phi. In general that is a multiplexed RZ for each bit, with 2**n - 2 CNOTs in all. A
   linear phase, phi_i = k (i - mean i), is just RZ(2**b k) on each bit b, and r keeps its signs.

A block with parents has a row of amplitudes for each of their readings. Its phases act on the
parents' wires too.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._tables.folding import fold_signed, off_zero
from . import multiplexer, upsampling
from .gates import Array, Counts, Gate

Form = Literal["real", "linear", "complex"]

# The largest error of an amplitude with which a phase still counts as linear.
_LINEAR_WITHIN = {"complex128": 1e-9, "complex64": 1e-5}


class Polar(NamedTuple):
    """The angles of r, and the phases g + phi; None for a real state."""

    tree: Array
    phases: Array | None


def gates(form: Form, wires: Sequence[int], slot: int, parents: Sequence[int] = ()) -> list[Gate]:
    """The circuit, with slots from ``slot`` on."""
    if form == "real":
        return upsampling.gates(wires, slot, parents)
    found = [Gate("RZ", (wires[0],), slot), *upsampling.gates(wires, slot + 1, parents)]
    slot, wires = slot + sum(gate.slot is not None for gate in found), [*parents, *wires]
    for k in range(n := len(wires)):
        controls = wires[n - k :] if form == "complex" else ()
        first = slot + (2**k - 1 if form == "complex" else k)
        level = multiplexer.gates(controls, wires[n - k - 1], first, fresh=not controls)
        found += [gate._replace(name="RZ") if gate.name == "RY" else gate for gate in level]
    return found


def counts(form: Form, n_qubits: int, parents: int = 0) -> Counts:
    """How many gates of each kind the circuit has."""
    extra: dict[Form, Counts] = {
        "real": {},
        "linear": {"RZ": n_qubits + 1},
        "complex": {"RZ": 2 ** (n_qubits + parents), "CNOT": 2 ** (n_qubits + parents) - 2},
    }
    return dict(Counter(upsampling.counts(n_qubits, parents)) + Counter(extra[form]))


def polar(xp: Any, parts: Array, form: Form, guard: bool) -> Polar:
    """For real amplitudes, or for the real parts of complex ones followed by their imaginary parts.

    ``guard`` keeps the derivatives right at zeros. A linear form must be known, in NumPy.
    """
    if form == "real":
        return Polar(fold_signed(xp, parts, guard), None)
    size = parts.shape[-1] // 2
    x, y = parts[..., :size], parts[..., size:]
    if form == "linear":
        phases = _linear_phases(x + 1j * y)
        return Polar(fold_signed(np, x * np.cos(phases) + y * np.sin(phases)), phases)
    x = off_zero(xp, x, y) if guard else x
    return Polar(fold_signed(xp, (x * x + y * y) ** 0.5), xp.arctan2(y, x))


def gate_angles(xp: Any, parts: Array, form: Form, guard: bool) -> Array:
    """The angles of the rotations, for the arguments of ``polar`` with an axis of rows."""
    tree, phases = polar(xp, parts, form, guard)
    if phases is None:
        return upsampling.row_gate_angles(xp, tree)
    levels, phases = [], phases.reshape(*phases.shape[:-2], -1)
    while half := phases.shape[-1] // 2:
        lower, upper = phases[..., :half], phases[..., half:]
        gaps, phases = upper - lower, (lower + upper) / 2
        levels.append(
            multiplexer.gate_angles(xp, gaps, fresh=False) if form == "complex" else gaps[..., :1]
        )
    return xp.concatenate(
        [-2 * phases, upsampling.row_gate_angles(xp, tree), *levels[::-1]], axis=-1
    )


def _linear_phases(state: Array) -> Array:
    """The line that the phase follows, up to signs, if it follows one. Squares have no signs."""
    squares, index = state * state, np.arange(state.shape[-1])
    step = (squares[..., 1:] * squares[..., :-1].conj()).sum(axis=-1, keepdims=True)
    line = np.angle(step) / 2 * index
    return line + np.angle((squares * np.exp(-2j * line)).sum(axis=-1, keepdims=True)) / 2


def has_linear_phase(state: Array) -> bool:
    """Whether known complex amplitudes are real ones times a linear phase, in every row."""
    exact = state.astype(complex)
    left = (exact * np.exp(-1j * _linear_phases(exact))).imag
    return bool(abs(left).max() <= _LINEAR_WITHIN[state.dtype.name])
