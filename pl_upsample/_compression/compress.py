"""Choose the shortest circuit that meets a request."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .._base import checks, grid_warnings, limits, tensors, tracing
from .._base.arrays import Floats
from .._distributions.base import Distribution
from .._tables.variables import axes_of
from .part import Part
from .peeling import Peeled, peel, transform
from .phases import Phases, all_pairs, fitted, positions
from .plan import CompressionPlan, joint_infidelity
from .refit import SearchedCircuit
from .search import MAX_QUBITS, Goal, Search
from .target import SAMPLED_QUBITS, Target, as_source, targets
from .walsh import walsh_circuit

_WORKING_QUBITS = 16
_EFFORT = 12.0  # for all the searches of one call
_MARGIN = 0.998  # left for the gap between the table that is searched and the real one
_MOST_SLACK = 0.005
_PHASE_SHARE = 0.5  # of the infidelity, the most that phase gates may leave
_INFIDELITY = checks.SHARE._replace(cure="Try 1e-4.")


def compress(
    distribution: Any, grid: Any = None, *, infidelity: float, trainable: bool = True
) -> CompressionPlan:
    """Plan a circuit of few CNOTs that loads a distribution to within an infidelity.

    The plan needs no work wires, is the same on every call, and never has more CNOTs than the exact
    circuit. For a continuous distribution the grid may have up to 64 qubits, as no table of that
    size is made. If the request cannot be met, the ``ValueError`` gives the best that was reached.

    Args:
        distribution: anything that ``probabilities`` takes, with known parameters and no batch
            axis, or a table of weights. A complex ``Wavefunction`` must have a linear or quadratic
            phase.
        grid: a grid or a tuple of them. A table needs none.
        infidelity: the most that ``1 - |<exact|circuit>|**2`` may be.
        trainable: keep the layout able to follow each of the distribution's parameters, for
            ``angles_for``. Without that it may save a few CNOTs.

    >>> plan = pu.compress(pu.Normal(0, 1), pu.Grid(12, 0.0, 8.0), infidelity=1e-2)
    >>> plan.cnots <= 5, plan.infidelity <= 1e-2
    (True, True)
    """
    distribution, grid = tensors.as_constants((as_source(distribution), grid), "compress")
    found = targets(distribution, grid)
    sources = [
        t.source._arguments() if isinstance(t.source, Distribution) else t.source for t in found
    ]
    if tracing.is_traced((sources, grid, infidelity)):
        raise TypeError(
            "compress must have known values, but some are traced. Make the plan once, outside "
            "jax.jit and jax.grad, and call plan.angles_for inside."
        )
    checks.check_rule("infidelity", checks.real("infidelity", infidelity), _INFIDELITY)
    checks.option("trainable", trainable, (False, True))

    parts: list[Part] = []
    errors: list[float] = []
    # Threads only slow down matrices this small, and would change the rounding.
    with tracing.eager_if_known(()), threadpool_limits(1):
        for index, target in enumerate(found):
            # What one part does not use is left for the others.
            share = (infidelity - sum(errors)) / (len(found) - index)
            found[index], phases, used = _phase_gates(target, share)
            part, error = _compress_part(
                found[index], share, used, phases, trainable, _EFFORT / len(found)
            )
            parts.append(part)
            errors.append(error)
    total = float(joint_infidelity(errors))
    estimated = any(target.finest_bits() != target.qubits for target in found)
    plan = CompressionPlan(parts, found[0].grid if grid is None else grid, total, estimated, found)
    if not total <= infidelity:
        raise ValueError(
            f"infidelity {infidelity:g} cannot be met: the best reached is {total:.2g}, with "
            f"{plan.cnots:,} CNOTs. Ask for less, or narrow the window."
        )
    return plan


def _phase_gates(target: Target, allowed: float) -> tuple[Target, Phases | None, float]:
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
        gates = Phases(sum(target.qubits), anchor, tuple(pairs[:count]))
        overlap = real @ (state * np.exp(-1j * gates.applied(phase, *bits)))
        return 1 - abs(overlap) ** 2 / (real @ real) + gates.unseen(phase, *bits)

    if (least := error(len(pairs))) > _PHASE_SHARE * allowed:
        raise ValueError(
            f"distribution must have a linear or quadratic phase for compress, but the best such "
            f"leaves an infidelity of {least:.2g}. Use DistributionStatePrep, which is exact."
        )
    count = next(k for k in range(len(pairs) + 1) if error(k) <= _PHASE_SHARE * allowed)
    gates = Phases(sum(target.qubits), anchor, tuple(pairs[:count]))
    return target._replace(anchor=anchor), gates, max(error(count), 0.0)


def _compress_part(
    target: Target,
    allowed: float,
    used: float,
    phases: Phases | None,
    trainable: bool,
    effort: float,
) -> tuple[Part, float]:
    finest = target.finest_bits()
    exact = np.asarray(target.amplitudes(finest), dtype=float)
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
            table = target.with_tangents(bits, limit, trainable)
        part = _shortest(target, bits, table, (allowed - used) * _MARGIN - unseen, effort)
        part = dataclasses.replace(part.tuned(state), phases=phases)
        error = float(part.infidelity(np, part.core.angles, target, exact))
        if error <= allowed:
            break
    return part, error


def _with_qubits(grid: Any, bits: tuple[int, ...]) -> Any:
    """Grids of the most qubits, except along axes that are not being sampled."""
    axes = zip(axes_of(grid), bits, strict=True)
    return tuple(
        a if a.n_qubits == n else a._replace(n_qubits=limits.MAX_GRID_QUBITS) for a, n in axes
    )


def _shortest(
    target: Target, bits: tuple[int, ...], table: Floats, allowed: float, effort: float
) -> Part:
    """The best of a Walsh circuit in each bit order, and of searches after each way of peeling."""
    missed = math.sqrt(max(allowed, 1e-8))

    table = _eased(table, allowed, missed)
    whole = Peeled(table).kept()

    def floors(share: float) -> Floats:
        return whole - np.array([share * allowed] + [3 * missed] * (table.shape[-1] - 1))

    def goal(peeled: Peeled) -> Goal:
        columns, kept = peeled.table.reshape(-1, table.shape[-1]), peeled.kept()[0]
        return Goal(
            columns[:, 0] / kept**0.5, (allowed - (1 - kept)) / kept, columns[:, 1:], missed
        )

    def part(peeled: Peeled, core: Any) -> Part:
        return Part(target.qubits, bits, peeled.links, core)

    plain = peel(Peeled(table), 1, floors(0.7), 1)
    if plain.size > limits.MAX_GATE_QUBITS:  # give up what the largest circuit cannot hold
        plain = peel(plain, 1, np.zeros(table.shape[-1]), limits.MAX_GATE_QUBITS)
    best = min(
        (part(plain, walsh_circuit(goal(plain), top, target.is_signed)) for top in (False, True)),
        key=lambda p: p.cnots,
    )

    options = [each for each in _peelings(plain, floors) if each.size <= MAX_QUBITS]
    for index, peeled in enumerate(options):
        if best.cnots <= peeled.cnots or goal(peeled).infidelity <= 0:
            continue
        # The first is the most promising, and a large core needs all the effort.
        last = index == len(options) - 1 or peeled.size > 7
        search = Search(goal(peeled), effort if last else 0.6 * effort)
        if (ansatz := search.run(fewer_than=best.cnots - peeled.cnots)) is not None:
            best = part(peeled, SearchedCircuit(ansatz))
        effort -= search.spent
    return best


def _eased(table: Floats, allowed: float, missed: float) -> Floats:
    """Shorten tangents that have a jump, such as a Laplace's in mu, so that more may be missed.

    Following a jump exactly takes hundreds of CNOTs, and smooth expectations hardly see it. It
    shows in what a tangent loses when the state, averaged over cells, is still almost right.
    """
    cells, mean = Peeled(table), np.full((1, 2), 0.5**0.5)
    for axis in range(table.ndim - 1):
        while cells.table.shape[axis] > 1:
            coarser = Peeled(transform(np, cells.table, axis, mean))
            if 1 - coarser.kept()[0] > 20 * allowed * (axis + 1) / (table.ndim - 1):
                break
            cells = coarser
    slack = np.clip(1 - cells.kept()[1:], 0, _MOST_SLACK)
    return table * np.append(1, np.sqrt(missed / (missed + slack)))


def _peelings(plain: Peeled, floors: Any) -> Iterator[Peeled]:
    """Cores of a few sizes. A larger one can save CNOTs, but is harder to search."""
    seen = set()
    for loose, smallest in ((False, 5), (True, 5), (False, 6)):
        start = peel(plain, 1, floors(0.93), 1) if loose else plain
        peeled = peel(start, 2, floors(0.95 if loose else 0.8), smallest)
        if (peeled.size, peeled.cnots) not in seen:
            seen.add((peeled.size, peeled.cnots))
            yield peeled
