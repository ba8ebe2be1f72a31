"""Plan a compressed circuit: share the infidelity among the independent parts, and check each."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from .._base import checks, grid_warnings, limits, tensors, tracing
from .._base.progress import bar
from .._distributions.base import Distribution
from .._tables.variables import axes_of
from .choice import cheapest
from .machine import Machine, Minimize
from .part import Part
from .phases import Phases, all_pairs, fitted, positions
from .plan import CompressionPlan, joint_infidelity
from .target import SAMPLED_QUBITS, Target, as_source, targets

_WORKING_QUBITS = 16
_EFFORT = 12.0  # for all the searches of one call
_MARGIN = 0.998  # left for the gap between the table that is searched and the real one
_PHASE_SHARE = 0.5  # of the infidelity, the most that phase gates may leave
INFIDELITY = checks.SHARE._replace(cure="Try 1e-4.")


def compress(
    distribution: Any,
    grid: Any = None,
    *,
    infidelity: float,
    trainable: bool = True,
    coupling: Any = None,
    minimize: Minimize = "cnots",
    progress: bool = True,
) -> CompressionPlan:
    """Plan a circuit of few CNOTs that loads a distribution to within an infidelity.

    The plan needs no work wires. With the default options it never has more CNOTs than the exact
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
        coupling: the pairs of qubits that a CNOT may join, in either direction: ``"line"``, or the
            edges of a connected graph on the positions 0 to n - 1. By default, any pair.
        minimize: ``"cnots"``, ``"depth"`` in CNOTs, or ``"rotations"`` that are not Clifford gates.
        progress: whether a run of more than two seconds shows a progress bar.

    >>> plan = pu.compress(pu.Normal(0, 1), pu.Grid(12, 0.0, 8.0), infidelity=1e-2)
    >>> plan.cnots <= 5, plan.infidelity <= 1e-2
    (True, True)
    >>> plan = pu.compress(pu.Normal(0, 1), pu.Grid(4, 0.0, 8.0), infidelity=1e-2, coupling="line")
    >>> gates = pu.CompressedStatePrep(plan.angles, plan, range(4)).decomposition()
    >>> {abs(gate.wires[0] - gate.wires[1]) for gate in gates if gate.name == "CNOT"}
    {1}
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
    checks.check_rule("infidelity", checks.real("infidelity", infidelity), INFIDELITY)
    checks.option("trainable", trainable, (False, True))
    machine = Machine.checked(coupling, minimize, sum(sum(target.qubits) for target in found))
    grid = found[0].grid if grid is None else grid
    return planned(found, grid, Request(float(infidelity), trainable, machine, progress))


class Request(NamedTuple):
    """The checked options of ``compress``, and the share of its usual effort to spend."""

    infidelity: float
    trainable: bool
    machine: Machine
    progress: bool
    effort: float = 1.0


def planned(found: list[Target], grid: Any, request: Request) -> CompressionPlan:
    """The plan for independent parts."""
    parts: list[Part] = []
    errors: list[float] = []
    found, effort, machine = list(found), _EFFORT * request.effort, request.machine
    # Threads only slow down matrices this small, and would change the rounding.
    with (
        tracing.eager_if_known(()),
        threadpool_limits(1),
        bar("compress", effort * (2 - machine.counts_only_cnots), request.progress),
    ):
        for index, target in enumerate(found):
            # What one part does not use is left for the others.
            share = (request.infidelity - sum(errors)) / (len(found) - index)
            found[index], phases, used = _phase_gates(target, share)
            own = request._replace(infidelity=share, machine=machine)
            part, error = _compress_part(found[index], own, used, phases, effort / len(found))
            parts.append(part)
            errors.append(error)
            machine = machine._replace(start=machine.start + sum(target.qubits))
    total, infidelity = float(joint_infidelity(errors)), request.infidelity
    estimated = any(target.finest_bits() != target.qubits for target in found)
    plan = CompressionPlan(parts, grid, total, estimated, found, request.machine)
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
    target: Target, request: Request, used: float, phases: Phases | None, effort: float
) -> tuple[Part, float]:
    finest, allowed = target.finest_bits(), request.infidelity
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
            table = target.with_tangents(bits, limit, request.trainable)
        left = (allowed - used) * _MARGIN - unseen
        part = cheapest(target, bits, table, left, effort, request.machine)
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
