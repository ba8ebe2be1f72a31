"""Plan a compressed circuit: share the infidelity among the independent parts, and check each."""

import math
from collections.abc import Sequence
from typing import Any

from .._base import checks, tensors, tracing
from .._base.progress import bar
from .._sources.base import Source
from .._sources.convert import source_of
from .._workarounds.blas import one_blas_thread
from .machine import Machine, Minimize
from .method import Request, Solution, Unreachable
from .methods import best_solution
from .plan import CompressionPlan, joint_infidelity, one_member

_EFFORT = 18.0  # for all the searches of one call; a train takes more, by its length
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
    """Plan a circuit of few CNOTs that loads a distribution to within an infidelity.

    The plan needs no work wires. With the default options it never has more CNOTs than the exact
    circuit. For a continuous distribution the grid may have up to 64 qubits, as no table of that
    size is made. Many variables are compressed as a tensor train, with no joint table. If the
    request cannot be met, the ``ValueError`` says why.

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
    source = tensors.as_constants(
        one_member(source_of(distribution, grid, tables=True)), "compress"
    )
    if tracing.is_traced((source.arguments(), infidelity)):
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
    checks.option("trainable", trainable, (False, True))
    machine = Machine.checked(coupling, minimize, source.n_qubits)
    grid = source.grids[0] if grid is None else tensors.as_constants(grid, "compress")
    allowed = 1.0 if infidelity is None else float(infidelity)
    request = Request(allowed, trainable, machine, progress, max_cnots=max_cnots)
    return planned(source.parts, grid, request)


def planned(found: Sequence[Source], grid: Any, request: Request) -> CompressionPlan:
    """The plan for independent parts."""
    solutions: list[Solution] = []
    effort, machine = _EFFORT * request.effort, request.machine
    refusal = f"infidelity {request.infidelity:g} cannot be met"
    # Threads only slow down matrices this small, and would change the rounding.
    with (
        tracing.eager_if_known(()),
        one_blas_thread(),
        bar("compress", effort * (2 - machine.counts_only_cnots), request.progress),
    ):
        for index, source in enumerate(found):
            # What one part does not use is left for the others.
            left = request.infidelity - sum(solution.infidelity for solution in solutions)
            share = left / (len(found) - index)
            own = request._replace(infidelity=share, machine=machine, effort=effort / len(found))
            try:
                solutions.append(best_solution(source, own))
            except Unreachable as reason:
                raise ValueError(f"{refusal}: {reason}") from None
            machine = machine._replace(start=machine.start + source.n_qubits)
    parts, errors, estimated, deviations = zip(*solutions, strict=True)
    total, deviation = float(joint_infidelity(errors)), math.hypot(*deviations)
    plan = CompressionPlan(parts, grid, total, any(estimated), found, request.machine, deviation)
    if not total <= request.infidelity:
        raise ValueError(
            f"{refusal}: the best reached is {total:.2g}, with {plan.cnots:,} CNOTs. Ask for less, "
            "or narrow the window."
        )
    return plan
