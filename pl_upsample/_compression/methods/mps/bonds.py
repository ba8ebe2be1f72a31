"""How many qubits each bond gets, and what the circuit's layout is made for."""

from typing import NamedTuple

import numpy as np

from ...._base.arrays import Floats
from ...method import Unreachable
from .carriages import Schmidt
from .samples import Points

MOST_QUBITS = 3

_MOST_LOST, _USUALLY_LOST = 0.8, 0.6  # of the infidelity, by cutting the bonds
_END_SHARE = 0.5  # the first and last sites are cheap, and get less of the infidelity
_NEEDED = 0.02  # a Schmidt vector with this weight in a tangent is needed for training
_MOST_ENTRIES = 100  # that matter, in a carriage
_CNOTS_AN_ENTRY, _ENTRIES_A_CNOT_MORE = 2, 50
_NAMED = 4  # pairs of variables in an error
_LEAST_WEIGHT, _WEIGHT_A_SLOPE = 4, 35  # in infidelities of one site


class Bonds(NamedTuple):
    """The qubits of the bond after each site, and the infidelity allowed up to and with it."""

    qubits: list[int]
    allowed: Floats


def _losses(train: Schmidt) -> Floats:
    """What each cut loses with each number of qubits."""
    return np.array(
        [[(v[2**b :] ** 2).sum() for b in range(MOST_QUBITS + 1)] for v in train.values[1:]]
    )


def is_too_strong(train: Schmidt, allowed: float) -> bool:
    """Whether the widest bonds lose too much."""
    return bool(_losses(train)[:, -1].sum() > _MOST_LOST * allowed)


def too_strong(train: Schmidt, points: Points, cuts: list[int] | None = None) -> Unreachable:
    """The refusal. It names the most correlated pair across each cut, by default the worst ones."""
    losses = _losses(train)[:, -1]
    if cuts is None:
        cuts = [
            cut for cut in np.argsort(-losses, kind="stable") if losses[cut] >= losses.max() / 4
        ]
    z = np.column_stack([s[index] for s, index in zip(train.scores(), points.T, strict=True)])
    z = (z - z.mean(axis=0)) / (z.std(axis=0) + 1e-12)
    strengths, pairs = abs(z.T @ z), []
    for cut in cuts:
        across = strengths[: cut + 1, cut + 1 :]
        first, second = np.unravel_index(across.argmax(), across.shape)
        pairs.append(f"{first} and {cut + 1 + second}")
    pairs = list(dict.fromkeys(pairs))
    named = ", ".join(pairs[:_NAMED]) + f" and {len(pairs) - _NAMED} more pairs" * (
        len(pairs) > _NAMED
    )
    return Unreachable(
        f"the coupling of the variables {named} is too strong for a tensor train. "
        "Ask for less, load less correlated variables such as increments, or write the model with "
        "Conditional."
    )


def bonds_for(train: Schmidt, allowed: float, qubits: tuple[int, ...]) -> Bonds:
    """Narrow the bond that loses least by it, for as long as enough is left for the circuits."""
    losses, cuts = _losses(train), np.arange(len(qubits) - 1)
    widths = np.full(len(cuts), MOST_QUBITS)
    while widths.any():
        more = np.where(widths > 0, losses[cuts, widths - 1] - losses[cuts, widths], np.inf)
        cut = more.argmin()
        total = losses[cuts, widths].sum() + more[cut]
        if more[cut] > 0 and (total > _USUALLY_LOST * allowed or more[cut] > allowed / len(cuts)):
            break
        widths[cut] -= 1
    for cut in cuts[1:]:  # an isometry has no fewer wires on its way out than on its way in
        widths[cut] = max(widths[cut], widths[cut - 1] - qubits[cut])
    lost = np.append(losses[cuts, widths], 0)
    shares = np.array([_END_SHARE, *[1] * (len(cuts) - 1), _END_SHARE])
    rest = -np.log1p(-allowed) - lost.sum()
    return Bonds([*map(int, widths), 0], -np.expm1(-np.cumsum(lost + rest * shares / shares.sum())))


def entries(train: Schmidt, bonds: Bonds) -> list[int]:
    """How many entries of each carriage matter, in its own best basis for x."""
    found, allowed = [], np.diff(bonds.allowed, prepend=0)
    for index, (carriage, values) in enumerate(zip(*train, strict=True)):
        state = (values[:, None, None] * carriage)[:, :, : 2 ** bonds.qubits[index]]
        flat = state[: 2 ** bonds.qubits[index - 1]].swapaxes(0, 1).reshape(carriage.shape[1], -1)
        _, singular, rows = np.linalg.svd(flat, full_matrices=False)
        weights = np.sort((singular[:, None] * rows).ravel() ** 2)
        found.append(int((weights.cumsum() > allowed[index] / 2).sum()))
    return found


def likely_cnots(entries: list[int]) -> float:
    """How a search would end, judged without one. It does worse on a large site."""
    return sum(count * (_CNOTS_AN_ENTRY + count / _ENTRIES_A_CNOT_MORE) for count in entries)


def too_intricate(entries: list[int]) -> list[int]:
    """The cuts beside the sites that a search could not finish."""
    large = [index for index, count in enumerate(entries) if count > _MOST_ENTRIES]
    return sorted({cut for index in large for cut in (index - 1, index)} - {-1, len(entries) - 1})


def for_training(train: Schmidt, allowed: float) -> Schmidt:
    """The train with more weight on the Schmidt vectors that a change of correlation needs.

    For a normal, vector k has the weight w = (k value_(k - 1))**2 in that tangent, which can be
    large where its weight in the state is too small for a search to attend to.
    """
    share, carriages = allowed / len(train.carriages), []
    for carriage, values in zip(train.carriages[:-1], train.values[1:], strict=True):
        slopes = (np.arange(len(values)) * np.roll(values, 1)) ** 2
        wanted = np.sqrt(share * (_LEAST_WEIGHT + _WEIGHT_A_SLOPE * slopes))
        wanted = np.minimum(wanted, np.roll(values, 1) / 2)
        carriages.append(carriage * np.where(slopes > _NEEDED, np.maximum(wanted / values, 1), 1))
    return Schmidt.of([*carriages, train.carriages[-1]])
