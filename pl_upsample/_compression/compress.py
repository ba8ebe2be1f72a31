"""Plan a compressed circuit: share the infidelity among the independent parts, and check each."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

from .._base import checks, grid_warnings, tensors, tracing
from .._base.progress import bar, extend
from .._sources.arrays import Array
from .._sources.base import Source
from .._sources.convert import source_of
from .._sources.weights import Weights
from .._workarounds.blas import one_blas_thread
from .batches import planning as batches
from .budget import Attempt, loss_of, shortest_solution, within_budget
from .machine import Machine, Minimize
from .method import LOOSEST, Request, Solution, Unreachable
from .methods import best_solution
from .plan import CompressionPlan, joint_infidelity, one_member

_EFFORT = 18.0  # for all the searches of one call; a train takes more, by its length
_PLANS_AHEAD = 2  # that the progress bar of a budget counts on
_MOST_CNOTS = 10**18
INFIDELITY = checks.SHARE._replace(cure="Try 1e-4.")


def compress(
    distribution: Any,
    grid: Any = None,
    *,
    infidelity: float | None = None,
    max_cnots: int | None = None,
    trainable: bool = True,
    coupling: Any = None,
    minimize: Minimize = "cnots",
    progress: bool = True,
) -> CompressionPlan:
    """Plan a short circuit that loads a distribution, within an infidelity or a number of CNOTs.

    The plan needs no work wires. With the default options it never has more CNOTs than the exact
    circuit. For a continuous distribution the grid may have up to 64 qubits, as no table of that
    size is made. Many variables need no joint table: they are loaded by Fourier shifts or as a
    tensor train. If the request cannot be met, the ``ValueError`` says why.

    Args:
        distribution: anything that ``probabilities`` takes, with known parameters, or a table of
            weights. Only ``Amplitudes`` may be a batch. A complex ``Wavefunction`` must have a
            linear or quadratic phase.
        grid: a grid or a tuple of them. A table needs none, and nor do ``Amplitudes``.
        infidelity: the most that ``1 - |<exact|circuit>|**2`` may be.
        max_cnots: the most CNOTs. Alone, it asks for the least infidelity within that count, which
            never rises with the count. With ``infidelity``, the plan meets both.
        trainable: keep the layout able to follow each of the distribution's parameters, for
            ``angles_for``. Without that it may save a few CNOTs.
        coupling: the pairs of qubits that a CNOT may join, in either direction: ``"line"``, or a
            chip's graph, as edges, a dict of neighbours, a NetworkX graph, or Qiskit's coupling map
            or backend. The qubits are chosen, by the edges' ``error`` if they have one, and given
            as ``plan.wires``. By default, any pair may be joined.
        minimize: ``"cnots"``, ``"depth"`` in CNOTs, or ``"rotations"`` that are not Clifford gates.
        progress: whether a run of more than two seconds shows a progress bar.

    >>> plan = pu.compress(pu.Normal(0, 1), pu.Grid(12, 0.0, 8.0), infidelity=1e-2)
    >>> plan.cnots <= 5, plan.infidelity <= 1e-2
    (True, True)
    >>> plan = pu.compress(pu.Normal(0, 1), pu.Grid(4, 0.0, 8.0), infidelity=1e-2, coupling="line")
    >>> gates = pu.CompressedStatePrep(plan.angles, plan, range(4)).decomposition()
    >>> {abs(gate.wires[0] - gate.wires[1]) for gate in gates if gate.name == "CNOT"}
    {1}
    >>> chip = {3: [5], 5: [8, 9], 9: [12]}
    >>> plan = pu.compress([1, 0, 0, 1], max_cnots=1, coupling=chip)
    >>> plan.cnots, plan.wires
    (1, (3, 5))
    """
    source = tensors.as_constants(source_of(distribution, grid, tables=True), "compress")
    if tracing.is_traced((source.arguments(), infidelity, max_cnots)):
        raise TypeError(
            "compress must have known values, but some are traced. Make the plan once, outside "
            "jax.jit and jax.grad, and call plan.angles_for inside."
        )
    if infidelity is None and max_cnots is None:
        raise TypeError(
            "compress must have infidelity, max_cnots or both, but has neither. "
            "Try infidelity=1e-4."
        )
    if infidelity is not None:
        checks.check_rule("infidelity", checks.real("infidelity", infidelity), INFIDELITY)
    if max_cnots is not None:
        cure = "Pass a plain int, or None for no limit."
        max_cnots = checks.integer("max_cnots", max_cnots, 0, _MOST_CNOTS, cure)
    checks.option("trainable", trainable, (False, True))
    machine = Machine.checked(coupling, minimize, source.n_qubits)
    several = len(source.grids) > 1 or isinstance(grid, list | tuple)
    grid = source.grids if several else source.grids[0]
    allowed = 1.0 if infidelity is None else float(infidelity)
    request = Request(allowed, trainable, machine, progress, max_cnots=max_cnots)
    if batches.takes(source):
        return CompressionPlan._of_set(batches.planned_set(source, request), source, grid, machine)
    thorough = isinstance(source, Array) or (isinstance(source, Weights) and len(source.grids) > 1)
    return _best(one_member(source).parts, grid, request._replace(thorough=thorough))


def planned(found: Sequence[Source], grid: Any, request: Request) -> CompressionPlan:
    """The plan for independent parts that meets the infidelity, on the machine's own wires."""
    with _working(request):
        return _meeting(lambda own: _attempt(found, grid, own), request)


def _best(found: Sequence[Source], grid: Any, request: Request) -> CompressionPlan:
    """The plan within the request's limits, in the best order of the machine's nodes."""
    allowed, budget = request.infidelity, request.max_cnots
    machines, order = request.machine.placements(found), request.machine.minimize

    def attempt(own: Request) -> CompressionPlan:
        if own.max_cnots is not None:  # there is no telling how many plans are to come
            extend(_PLANS_AHEAD * _effort(own))
        plans = [_attempt(found, grid, own._replace(machine=each)) for each in machines]
        return min(plans, key=lambda p: (p.infidelity > own.infidelity, getattr(p, order), p.cnots))

    with _working(request, len(machines)):
        if allowed == 1:
            return within_budget(attempt, request)
        plan = _meeting(attempt, request._replace(max_cnots=None))
        if budget is None or plan.cnots <= budget:
            return plan
        with grid_warnings.quiet():
            best = within_budget(attempt, request)
    if not best.infidelity <= allowed:
        raise ValueError(
            f"infidelity {allowed:g} cannot be met with max_cnots={budget}: the best reached is "
            f"{best.infidelity:.2g}, with {best.cnots:,} CNOTs. Ask for less, or allow "
            f"{plan.cnots:,} CNOTs."
        )
    return best


def _effort(request: Request) -> float:
    """Of one attempt, with any refining."""
    return _EFFORT * request.effort * (2 - request.machine.counts_only_cnots)


@contextlib.contextmanager
def _working(request: Request, attempts: int = 1) -> Iterator[None]:
    # Threads only slow down matrices this small, and would change the rounding.
    with (
        tracing.eager_if_known(()),
        one_blas_thread(),
        bar("compress", attempts * _effort(request), request.progress),
    ):
        yield


def _meeting(attempt: Attempt, request: Request) -> CompressionPlan:
    """The attempt's plan, or a refusal if it misses the infidelity."""
    refusal = f"infidelity {request.infidelity:g} cannot be met"
    try:
        plan = attempt(request)
    except Unreachable as reason:
        raise ValueError(f"{refusal}: {reason}") from None
    if not plan.infidelity <= request.infidelity:
        raise ValueError(
            f"{refusal}: the best reached is {plan.infidelity:.2g}, with {plan.cnots:,} CNOTs. "
            "Ask for less, or narrow the window."
        )
    return plan


def _attempt(found: Sequence[Source], grid: Any, request: Request) -> CompressionPlan:
    """The plan that aims at the infidelity, or ``Unreachable``."""
    solutions: list[Solution] = []
    effort, machine = _EFFORT * request.effort / len(found), request.machine
    solve = shortest_solution if request.infidelity == LOOSEST else best_solution
    for index, source in enumerate(found):
        share = _share(request, [each.infidelity for each in solutions], len(found) - index)
        own = request._replace(infidelity=share, machine=machine, effort=effort)
        solutions.append(solve(source, own))
        machine = machine._replace(start=machine.start + source.n_qubits)
    parts, errors, estimated, deviations = zip(*solutions, strict=True)
    total, deviation = float(joint_infidelity(errors)), math.hypot(*deviations)
    return CompressionPlan(parts, grid, total, any(estimated), found, request.machine, deviation)


def _share(request: Request, used: list[float], parts_left: int) -> float:
    """The next part's infidelity. What one part does not use is left for the others."""
    if request.max_cnots is None:
        return (request.infidelity - sum(used)) / parts_left
    # A budget may lead to large infidelities, which do not add up: the fidelities multiply.
    left = loss_of(request.infidelity) - sum(map(loss_of, used))
    if left <= 0 and request.infidelity < LOOSEST:
        raise Unreachable("one part misses it alone. Allow more CNOTs.")
    return -math.expm1(-left / parts_left)
