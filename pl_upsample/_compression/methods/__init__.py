"""The methods of compression, and the choice among them for one independent part."""

from ..._circuits.gates import cnot_count
from ..._sources.base import Source
from ..._sources.lookup import NoLookup
from ..method import Method, Request, Solution, Unreachable
from ..reading import WholeTable
from .mps.planning import TRAIN
from .network import NETWORK
from .shifts.planning import SHIFTS
from .table.planning import LARGE_TABLE, TABLE

METHODS: list[Method] = [NETWORK, TABLE, SHIFTS, TRAIN, LARGE_TABLE]


def best_solution(source: Source, request: Request) -> Solution:
    """The cheapest circuit from the methods that take the source, or what stopped the first."""
    found, obstacles = list[Solution](), list[Unreachable]()
    request = request._replace(table=WholeTable(source))

    def rank(solution: Solution) -> tuple[bool, tuple[int, ...]]:
        return solution.infidelity > request.infidelity, request.machine.cost(solution.part)

    for method in METHODS:
        if method.takes(source, request):
            try:
                found.append(method.solve(source, request))
            except Unreachable as obstacle:
                obstacles.append(obstacle)
            except NoLookup as reason:
                obstacles.append(Unreachable(*reason.args))
            else:
                best = min(found, key=rank)
                request = request._replace(rival=cnot_count(request.machine.gates([best.part])))
    if not found:
        raise obstacles[0]
    return best
