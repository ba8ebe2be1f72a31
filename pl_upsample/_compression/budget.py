"""The best plan within a number of CNOTs, from methods that know only an infidelity.

The search asks for ever closer plans until one is too long, and then bisects. Its targets are
losses, -log(1 - infidelity).

The methods are heuristics, and a closer target now and then gives a shorter plan. Even so, a larger
budget never ends with a higher infidelity, because of two rules:

1. The budget decides only whether a plan fits. All else follows from the plans so far.
2. After a plan that is too long, none with a lower infidelity than it is taken.

By the first, two budgets see the same plans up to one that fits only the larger. The larger then
ends at or below that plan's infidelity, and by the second, the smaller ends at or above it.
"""

import math
import warnings
from collections.abc import Callable

from .._base.grid_warnings import quiet
from .._sources.base import Source
from .method import LOOSEST, Request, Solution, Unreachable
from .methods import best_solution
from .methods.network import NETWORK
from .plan import CompressionPlan

Attempt = Callable[[Request], CompressionPlan]  # which may miss the infidelity, or be Unreachable

_FIRST_TARGETS = (LOOSEST, 0.5, 0.1, 0.01)  # infidelities, until one gives a plan
_NO_LIMIT = 1e6  # an infidelity of which any share is more than 1
_EXACT = 1e-14  # a loss that no more CNOTs are spent on
_FIRST_RATIO, _LEAST_RATIO, _MOST_RATIO = 3.0, 2.0, 100.0  # of one target to the next
_GROWTH, _FEW = 2.0, 4  # the ratio is adapted, for CNOTs + _FEW to grow by about this factor
_BISECTIONS, _CLOSE = 5, 1.05  # their number, unless the two ends come within this ratio
_NOISE = 1.1  # or their CNOTs within this one, by which the methods' counts scatter anyway


def within_budget(attempt: Attempt, request: Request) -> CompressionPlan:
    """The plan of least infidelity that is found with at most ``request.max_cnots``."""
    budget, floor = request.max_cnots, 0.0
    assert budget is not None
    shortest = plan = _shortest(attempt, request)
    with quiet():  # the first plan has warned about the grids
        if plan.cnots > budget and request.trainable:
            request, floor = request._replace(trainable=False), plan.infidelity
            plan = _shortest(attempt, request)
        if plan.cnots > budget or plan.infidelity < floor:
            least = shortest if plan.infidelity < floor else min(shortest, plan, key=_cnots)
            raise ValueError(
                f"max_cnots must be at least {least.cnots:,}, the CNOTs of the shortest plan that "
                f"was found, but is {budget}. Allow more, or load fewer variables."
            )
        if plan is not shortest:
            warnings.warn(
                f"max_cnots={budget} is too few for a layout that follows every parameter, which "
                f"takes {shortest.cnots:,}. Gradients through this plan may be wrong or zero. "
                "Allow more, or pass trainable=False.",
                stacklevel=4,
            )
        return _improved(plan, floor, attempt, request, budget)


def shortest_solution(source: Source, request: Request) -> Solution:
    """The shortest circuit for one part, however far off it is."""
    if source.has_parents:  # its variables share the infidelity, and each could need CNOTs for that
        return NETWORK.solve(source, request._replace(infidelity=_NO_LIMIT))
    return best_solution(source, request._replace(infidelity=LOOSEST))


def _cnots(plan: CompressionPlan) -> int:
    return plan.cnots


def loss_of(infidelity: float) -> float:
    """-log(1 - infidelity), which adds up over independent parts."""
    return -math.log1p(-min(infidelity, LOOSEST))


def _shortest(attempt: Attempt, request: Request) -> CompressionPlan:
    reasons = []
    for infidelity in _FIRST_TARGETS:
        try:
            return attempt(request._replace(infidelity=infidelity))
        except Unreachable as reason:
            reasons.append(reason)
    raise ValueError(f"no plan was found for max_cnots={request.max_cnots}: {reasons[0]}")


def _improved(
    best: CompressionPlan, floor: float, attempt: Attempt, request: Request, budget: int
) -> CompressionPlan:
    """``floor`` is the highest infidelity of a plan that was too long.

    The targets lie between ``loose``, which has been reached, and ``tight``, which was too much.
    """

    def better(target: float) -> CompressionPlan | None:
        try:
            plan = attempt(request._replace(infidelity=-math.expm1(-target)))
        except Unreachable:
            return None
        return plan if plan.infidelity < best.infidelity else None

    loose, tight, ratio = loss_of(best.infidelity), loss_of(floor), _FIRST_RATIO
    bisections, too_many = 0, math.inf
    while loose > max(_EXACT, _CLOSE * tight) and bisections < _BISECTIONS:
        if too_many + 1 <= _NOISE * best.cnots:
            break
        target = max(loose / ratio, middle := math.sqrt(loose * tight))
        bisections += target == middle
        plan = better(target)
        if plan is None and not tight:  # one failure may be bad luck
            plan = better(target / _LEAST_RATIO)
        if plan is None or plan.cnots > budget or plan.infidelity < floor:
            tight = target
            if plan is not None and plan.infidelity >= floor:
                floor, too_many = plan.infidelity, plan.cnots
            continue
        growth = (plan.cnots + _FEW) / (best.cnots + _FEW)
        ratio = min(max(ratio * (_GROWTH / growth) ** 2, _LEAST_RATIO), _MOST_RATIO)
        best, loose = plan, min(target, loss_of(plan.infidelity))
    return best
