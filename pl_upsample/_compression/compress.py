"""Plan a compressed circuit: share the infidelity among the independent parts, and check each."""

import math
from typing import Any

from .._base import checks, tensors, tracing
from .._base.progress import bar
from .._distributions.base import Distribution
from .._workarounds.blas import one_blas_thread
from .machine import Machine, Minimize
from .methods import best_solution
from .methods.table.planning import phase_gates, planned_table
from .plan import CompressionPlan, joint_infidelity
from .request import Request, Solution, Unreachable
from .target import Target, as_source, targets

_EFFORT = 12.0  # for all the searches of one call; a train takes more, by its length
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
    distribution, grid = tensors.as_constants((as_source(distribution, grid), grid), "compress")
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


def planned(found: list[Target], grid: Any, request: Request) -> CompressionPlan:
    """The plan for independent parts."""
    solutions: list[Solution] = []
    found, effort, machine = list(found), _EFFORT * request.effort, request.machine
    refusal = f"infidelity {request.infidelity:g} cannot be met"
    # Threads only slow down matrices this small, and would change the rounding.
    with (
        tracing.eager_if_known(()),
        one_blas_thread(),
        bar("compress", effort * (2 - machine.counts_only_cnots), request.progress),
    ):
        for index, target in enumerate(found):
            # What one part does not use is left for the others.
            left = request.infidelity - sum(solution.infidelity for solution in solutions)
            own = request._replace(infidelity=left / (len(found) - index), machine=machine)
            found[index], phases, used = phase_gates(target, own.infidelity)
            try:
                solutions.append(
                    best_solution(target, own, effort / len(found))
                    if phases is None
                    else planned_table(found[index], own, effort / len(found), phases, used)
                )
            except Unreachable as reason:
                raise ValueError(f"{refusal}: {reason}") from None
            machine = machine._replace(start=machine.start + sum(target.qubits))
    parts, errors, estimated, deviations = zip(*solutions, strict=True)
    total, deviation = float(joint_infidelity(errors)), math.hypot(*deviations)
    plan = CompressionPlan(parts, grid, total, any(estimated), found, request.machine, deviation)
    if not total <= request.infidelity:
        raise ValueError(
            f"{refusal}: the best reached is {total:.2g}, with {plan.cnots:,} CNOTs. Ask for less, "
            "or narrow the window."
        )
    return plan
