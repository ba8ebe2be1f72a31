"""Plan one part from its table, or from a sample of that."""

import dataclasses
from typing import Any

import numpy as np

from ...._base import grid_warnings, limits
from ...._base.arrays import Floats
from ...._tables.pointwise import MOST_WRAPPED
from ...._tables.variables import axes_of
from ...phases import PhaseGates, all_pairs, fitted, positions
from ...request import Request, Solution, Unreachable
from ...target import EXACT_QUBITS, SAMPLED_QUBITS, Target
from .cheapest import cheapest
from .peeling import Peeled, peel

_WORKING_QUBITS = 16
_MARGIN = 0.998  # left for the gap between the table that is searched and the real one
_PHASE_SHARE = 0.5  # of the infidelity, the most that phase gates may leave
_DOUBT = 2  # the factor by which a quick estimate of the infidelity may be too high


def phase_gates(target: Target, allowed: float) -> tuple[Target, PhaseGates | None, float]:
    """For a complex state: its real part, the fewest phase gates, and the infidelity they leave."""
    bits = target.bits_within(_WORKING_QUBITS)
    with grid_warnings.quiet():
        state = np.asarray(target.state(bits)) if target.is_signed else np.zeros(0)
    if not np.iscomplexobj(state):
        return target, None, 0.0
    if state.ndim > 1:
        raise ValueError(
            "distribution must be real, or of one variable, for compress, but is a complex "
            "Wavefunction of several. Pass a tuple of wavefunctions, or use DistributionStatePrep."
        )
    anchor = (abs(state).argmax() + 0.5) / len(state)
    phase, pairs = fitted(np, state.astype(complex), anchor), all_pairs(sum(target.qubits))
    real = (state * np.exp(-1j * phase.at(positions(len(state))))).real

    def error(count: int) -> float:
        gates = PhaseGates(sum(target.qubits), anchor, tuple(pairs[:count]))
        overlap = real @ (state * np.exp(-1j * gates.applied(phase, *bits)))
        return 1 - abs(overlap) ** 2 / (real @ real) + gates.unseen(phase, *bits)

    if (least := error(len(pairs))) > _PHASE_SHARE * allowed:
        raise ValueError(
            f"distribution must have a linear or quadratic phase for compress, but the best such "
            f"leaves an infidelity of {least:.2g}. Use DistributionStatePrep, which is exact."
        )
    count = next(k for k in range(len(pairs) + 1) if error(k) <= _PHASE_SHARE * allowed)
    gates = PhaseGates(sum(target.qubits), anchor, tuple(pairs[:count]))
    return target._replace(anchor=anchor), gates, max(error(count), 0.0)


def planned_table(
    target: Target,
    request: Request,
    effort: float,
    phases: PhaseGates | None = None,
    used: float = 0.0,
) -> Solution:
    """The circuit from the target's table, or from a sample of it. ``phases`` leave ``used``."""
    finest, allowed = target.finest_bits(), request.infidelity
    exact = np.asarray(target.finest_amplitudes(), dtype=float)
    exact = exact / np.linalg.norm(exact)
    for bits in dict.fromkeys(
        [target.bits_within(n) for n in (_WORKING_QUBITS, SAMPLED_QUBITS)] + [finest]
    ):
        # Search on the limit of infinitely many qubits if it is close, so that the layout does not
        # depend on their number.
        limit = bits != finest and sum(bits) == _WORKING_QUBITS
        unlimited = target._replace(grid=_with_qubits(target.grid, bits)) if limit else target
        with grid_warnings.quiet():
            unseen = unlimited.unseen(np, np.asarray(target.amplitudes(bits, limit), dtype=float))
            if bits != finest and unseen > 0.02 * allowed:
                continue
            state = np.asarray(target.amplitudes(bits), dtype=float)
            table = target.with_tangents(bits, limit, request.trainable)
        left = (allowed - used) * _MARGIN - unseen
        if (lost := used + unseen + _lost_to_the_largest_core(table)) > allowed:
            raise Unreachable(
                f"the best reached is {min(lost, 1):.2g}, with a core of {limits.MAX_GATE_QUBITS} "
                "qubits. Ask for less, or narrow the window."
            )
        part = cheapest(target, bits, table, left, effort, request.machine)
        part = dataclasses.replace(part.tuned(state), phases=phases)
        error = float(part.infidelity(np, part.core.angles, target, exact))
        if error <= allowed:
            break
    return Solution(part, min(error, 1.0), finest != target.qubits)


def _lost_to_the_largest_core(table: Floats) -> float:
    whole = Peeled(table[..., :1])
    return float(whole.kept()[0] - peel(whole, 1, np.zeros(1), limits.MAX_GATE_QUBITS).kept()[0])


def table_may_serve(target: Target, allowed: float) -> bool:
    """Whether the largest core may hold enough of several variables, from a quick look."""
    bits = target.bits_within(limits.MAX_GATE_QUBITS)
    if bits == target.qubits:
        return True
    if any(b < min(n, 2) for b, n in zip(bits, target.qubits, strict=True)):
        return sum(target.qubits) <= EXACT_QUBITS
    if len(bits) > MOST_WRAPPED:  # their images and cells would take minutes
        plain = (axis._replace(tails="truncate", sampling="point") for axis in axes_of(target.grid))
        target = target._replace(grid=tuple(plain))
    with grid_warnings.quiet():
        return bool(target.unseen(np, abs(np.asarray(target.state(bits)))) <= _DOUBT * allowed)


def _with_qubits(grid: Any, bits: tuple[int, ...]) -> Any:
    """Grids of the most qubits, except along axes that are not being sampled."""
    axes = zip(axes_of(grid), bits, strict=True)
    return tuple(
        a if a.n_qubits == n else a._replace(n_qubits=limits.MAX_GRID_QUBITS) for a, n in axes
    )
