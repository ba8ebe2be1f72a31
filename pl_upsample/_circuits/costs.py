"""What each exact loader costs, from formulas rather than from its gates."""

import dataclasses
from collections.abc import Sequence

from .._base import limits
from . import flagged, forking, upsampling

# The wires of each gate in a CSWAP on (0, 1, 2): a Toffoli of six CNOTs, between two more.
_CSWAP = (
    (2, 1),
    *((2,), (1, 2), (2,), (0, 2), (2,), (1, 2), (2,), (0, 2), (2,), (1,), (0, 1), (2,)),
    *((0,), (1,), (0, 1)),
    (2, 1),
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class LoaderCost:
    """The size of one loader's circuit.

    ``cnots`` and ``depth`` count one- and two-qubit gates, with each CSWAP decomposed as PennyLane
    does it, into 8 CNOTs. ``native_depth`` counts a CSWAP as one step.
    """

    wires: int
    cnots: int
    depth: int
    cswaps: int
    native_depth: int


def loader_costs(n_qubits: int) -> dict[str, LoaderCost]:
    """The cost of each way to load ``2**n_qubits`` probabilities. Nothing is built or simulated.

    The keys are ``"upsampling"``, ``"heralded"``, and ``"forking split=s"`` and
    ``"forking split=s lean"`` for each s from 1 to ``n_qubits - 1``.

    >>> pu.loader_costs(8)["forking split=1 lean"]
    LoaderCost(wires=255, cnots=988, depth=63, cswaps=0, native_depth=63)
    """
    n = limits.grid_qubits(n_qubits)
    costs = {
        "upsampling": _plain(n, upsampling.counts(n)["CNOT"], _block_times(n)[0]),
        "heralded": _plain(n + 1, flagged.heralded_counts(n + 1)["CNOT"], 2 ** (n + 1) - 1),
    }
    cnots_a_cswap = sum(len(wires) == 2 for wires in _CSWAP)
    for lean in (False, True):
        native = [gate.wires for gate in forking.choose(0, 1, 2, lean)]
        basic = native if lean else _CSWAP
        for split in range(1, n):
            counts = forking.counts(n, split, lean)
            cswaps = counts.get("CSWAP", 0)
            costs[f"forking split={split}{' lean' * lean}"] = LoaderCost(
                wires=n + forking.work_wires(n, split),
                cnots=counts.get("CNOT", 0) + cnots_a_cswap * cswaps,
                depth=_forking_depth(n, split, basic),
                cswaps=cswaps,
                native_depth=_forking_depth(n, split, native),
            )
    return costs


def _plain(wires: int, cnots: int, depth: int) -> LoaderCost:
    return LoaderCost(wires=wires, cnots=cnots, depth=depth, cswaps=0, native_depth=depth)


def _block_times(n: int) -> list[int]:
    """When each wire of an upsampling circuit is last used, the most significant first."""
    # Each level's first and last CNOTs are controlled by bit 0, which orders the levels.
    last_cnot = 1 + sum(2 ** (k + 1) - 3 for k in range(1, n))
    controls = [last_cnot - 2 * (2**bit - 1) for bit in reversed(range(n - 1))]
    return [last_cnot + (n > 1), *controls]


def _forking_depth(n: int, split: int, steps: Sequence[tuple[int, ...]]) -> int:
    """Follow one node a level: all subtrees of a level keep the same time.

    ``steps`` are the wires of the gates of one swap.
    """
    spine = _block_times(split)
    depth = max(spine)
    for _ in range(n - split):
        control = 1
        for position, ready in enumerate(spine):
            times = [control, ready, ready]
            for wires in steps:
                end = 1 + max(map(times.__getitem__, wires))
                for wire in wires:
                    times[wire] = end
            control, spine[position], depth = times[0], times[1], max(depth, *times)
        spine.append(control)
    return depth
