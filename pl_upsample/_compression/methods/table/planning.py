"""Plan one part from its table, or from a sample of that."""

import dataclasses
import itertools
import math

import numpy as np

from ...._base import grid_warnings, limits
from ...._base.arrays import Floats
from ...._sources.base import Source
from ...._sources.lookup import MOST_WRAPPED
from ...method import LOOSEST, Method, Request, Solution, Unreachable
from ...phases import PhaseGates, all_pairs, fitted, positions
from ...resolution import (
    EXACT_QUBITS,
    SAMPLED_QUBITS,
    bits_within,
    finest_bits,
    finest_state,
    real_state,
    unseen,
)
from ...tangents import with_tangents
from .cheapest import cheapest, product
from .part import TablePart
from .peeling import Peeled, peel

_WORKING_QUBITS = 16
_TABLE_FIRST = 14  # qubits; for more, several variables get a table only if a train fails
_MARGIN = 0.998  # left for the gap between the table that is searched and the real one
# Of the infidelity, the most that phase gates may leave. A budget compares both.
_PHASE_SHARES = (0.5, 0.9)
_DOUBT = 2  # the factor by which a quick estimate of the infidelity may be too high


def _phase_gates(source: Source, bounds: list[float]) -> dict[PhaseGates | None, float]:
    """For a complex state: the fewest phase gates within each bound that can be met, and the
    infidelity that they leave.
    """
    bits = bits_within(source, _WORKING_QUBITS)
    with grid_warnings.quiet():
        state = np.asarray(source.state(bits)) if source.is_signed else np.zeros(0)
    if not np.iscomplexobj(state):
        return {None: 0.0}
    if state.ndim > 1:
        raise ValueError(
            "distribution must be real, or of one variable, for compress, but is a complex "
            "Wavefunction of several. Pass a tuple of wavefunctions, or use DistributionStatePrep."
        )
    anchor = (abs(state).argmax() + 0.5) / len(state)
    phase, pairs = fitted(np, state.astype(complex), anchor), all_pairs(source.n_qubits)
    real = (state * np.exp(-1j * phase.at(positions(len(state))))).real

    def error(count: int) -> float:
        gates = PhaseGates(source.n_qubits, anchor, tuple(pairs[:count]))
        overlap = real @ (state * np.exp(-1j * gates.applied(phase, *bits)))
        return 1 - abs(overlap) ** 2 / (real @ real) + gates.unseen(phase, *bits)

    if (least := error(len(pairs))) > max(bounds):
        raise Unreachable(
            f"distribution must have a linear or quadratic phase for compress, but the best such "
            f"leaves an infidelity of {least:.2g}. Use DistributionStatePrep, which is exact."
        )
    counts = [next(k for k in itertools.count() if error(k) <= b) for b in bounds if b >= least]
    return {PhaseGates(source.n_qubits, anchor, tuple(pairs[:k])): max(error(k), 0) for k in counts}


def planned_table(source: Source, request: Request) -> Solution:
    """The circuit from the source's table, or from a sample of it."""
    allowed = request.infidelity
    shares = _PHASE_SHARES[: 1 if request.max_cnots is None else None]
    bounds = [math.inf] if allowed == LOOSEST else [share * allowed for share in shares]
    found = [_before(*each, source, request) for each in _phase_gates(source, bounds).items()]
    if len(found) == 1:
        return found[0]
    return min(found, key=lambda each: (each.infidelity > allowed, request.machine.cost(each.part)))


def _before(phases: PhaseGates | None, used: float, source: Source, request: Request) -> Solution:
    """The circuit that ends in these phase gates, which have ``used`` some of the infidelity."""
    finest, allowed = finest_bits(source), request.infidelity
    if len(finest) > 1 and not _may_serve(source, allowed):
        raise Unreachable(
            f"{'a Wavefunction' if source.is_signed else 'it'} needs a table, and these variables "
            "make too large a one. Use fewer."
        )
    anchor = None if phases is None else phases.anchor
    exact = np.asarray(finest_state(source, anchor), dtype=float)
    exact = exact / np.linalg.norm(exact)
    for bits in dict.fromkeys(
        [bits_within(source, n) for n in (_WORKING_QUBITS, SAMPLED_QUBITS)] + [finest]
    ):
        # Search on the limit of infinitely many qubits if it is close, so that the layout does not
        # depend on their number.
        limit = bits != finest and sum(bits) == _WORKING_QUBITS
        qubits = _most_qubits(source, bits) if limit else source.qubits
        with grid_warnings.quiet():
            sample = np.asarray(real_state(source, bits, anchor, limit), dtype=float)
            if (hidden := unseen(np, sample, qubits)) > 0.02 * allowed and bits != finest:
                continue
            state = np.asarray(real_state(source, bits, anchor), dtype=float)
            table = with_tangents(source, bits, anchor, limit, request.trainable)
        left = (allowed - used) * _MARGIN - hidden
        if allowed < LOOSEST and (lost := used + hidden + _lost_to_largest_core(table)) > allowed:
            raise Unreachable(
                f"the best reached is {min(lost, 1):.2g}, with a core of {limits.MAX_GATE_QUBITS} "
                "qubits. Ask for less, or narrow the window."
            )
        if allowed == LOOSEST:
            part = product(source, bits, table)
        else:
            options = request.effort, request.machine, request.thorough
            part = cheapest(source, bits, table, left, *options)
        part = dataclasses.replace(part.tuned(state), phases=phases)
        error = float(part.infidelity(np, part.core.angles, source, exact))
        if error <= allowed or allowed == LOOSEST:
            break
    return Solution(part, min(error, 1.0), finest != source.qubits)


def _lost_to_largest_core(table: Floats) -> float:
    whole = Peeled(table[..., :1])
    return float(whole.kept()[0] - peel(whole, 1, np.zeros(1), limits.MAX_GATE_QUBITS).kept()[0])


def _may_serve(source: Source, allowed: float) -> bool:
    """Whether the largest core may hold enough of several variables, from a quick look."""
    bits = bits_within(source, limits.MAX_GATE_QUBITS)
    if bits == source.qubits:
        return True
    if any(b < min(n, 2) for b, n in zip(bits, source.qubits, strict=True)):
        return source.n_qubits <= EXACT_QUBITS
    if len(bits) > MOST_WRAPPED:  # their images and cells would take minutes
        plain = (axis._replace(tails="truncate", sampling="point") for axis in source.grids)
        source = source.on(tuple(plain))
    with grid_warnings.quiet():
        return bool(
            unseen(np, abs(np.asarray(source.state(bits))), source.qubits) <= _DOUBT * allowed
        )


def _most_qubits(source: Source, bits: tuple[int, ...]) -> tuple[int, ...]:
    """As many as a grid can have, except along axes that are not being sampled."""
    return tuple(
        n if n == b else limits.MAX_GRID_QUBITS for n, b in zip(source.qubits, bits, strict=True)
    )


def is_large(source: Source) -> bool:
    """Whether it is a density of several variables, on so many qubits that its table comes last."""
    several = source.is_continuous and len(source.qubits) > 1 and not source.is_signed
    return several and source.n_qubits > _TABLE_FIRST


TABLE = Method(
    lambda source, _: not (source.has_parents or is_large(source)), planned_table, TablePart
)
LARGE_TABLE = TABLE._replace(
    takes=lambda source, request: is_large(source) and request.rival is None
)
