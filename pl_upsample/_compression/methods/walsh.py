"""The upsampling circuit with most of its Walsh terms left out, for states too large to search.

A level's angles are a sum of parities of its controls, and each parity costs about one CNOT. Terms
are chosen greedily, and fitted by least squares weighted with the probability of each branch. With
all terms kept this is the exact circuit, so any state can be reached.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard

from ..._base import limits, progress
from ..._base.arrays import Floats
from ..._distributions.table import masked_log
from ..._tables.folding import compiled_fold, fold, fold_signed, unfold
from ..file_checks import Record, read_floats, read_indices, require
from ..gate_wires import GateWires
from ..optimise.ansatz import infidelity
from ..optimise.search import Goal

Masks = NDArray[np.integer[Any]]

_MOST_TERMS = 1024  # in a level that is not kept whole


def _ordered(xp: Any, values: Any, top_first: bool, given: int) -> Any:
    """The table with its own bits reversed, if the circuit is to start from the top one."""
    size = len(values).bit_length() - 1 - given
    order = [*range(size)[::-1], size]
    return xp.transpose(values.reshape(*(2,) * size, -1), order).ravel() if top_first else values


def _walsh(xp: Any, values: Any) -> Any:
    """The mean of the last axis against each parity, six bits at a time."""
    shape, left = values.shape, values.shape[-1]
    while left > 1:
        radix = min(left, 64)
        mixed = values.reshape(-1, shape[-1] // radix, radix) @ (hadamard(radix) / radix)
        values, left = xp.swapaxes(mixed, 1, 2).reshape(shape), left // radix
    return values


def _fit(xp: Any, masks: Masks, weights: Any, values: Any) -> Any:
    """The coefficients of the parities ``masks``, for each row of ``values``."""
    if len(masks) == len(weights):
        return _walsh(xp, values)[:, masks]
    ridge = 1e-11 if weights.dtype == np.float64 else 1e-6
    gram = len(weights) * _walsh(xp, weights)[masks[:, None] ^ masks[None]]
    gram += ridge * xp.eye(len(masks))
    return xp.linalg.solve(gram, len(weights) * _walsh(xp, weights * values)[:, masks].T).T


def _scattered(xp: Any, terms: Any, masks: Any, size: int) -> Any:
    """A coefficient for every parity."""
    if xp is jnp:
        return jnp.zeros(size, terms.dtype).at[masks].set(terms)
    full = np.zeros(size)
    full[masks] = terms
    return full


def _series(masks: Masks, coefficients: Floats, size: int) -> Floats:
    full = np.zeros((len(coefficients), size))
    full[:, masks] = coefficients
    return size * _walsh(np, full)


class WalshCircuit(NamedTuple):
    """For each level, the parities in the order of their gates; and the angles of all the gates."""

    top_first: bool
    levels: tuple[Masks, ...]
    angles: Floats
    signed: bool = False  # whether amplitudes may be negative
    given: int = 0  # the lowest bits, if another circuit loads them

    @property
    def fixed(self) -> Any:
        """Which angles stay at whole quarter turns: none."""
        return np.zeros(len(self.angles), dtype=bool)

    def gates(self) -> list[GateWires]:
        """The layout gate by gate, in the order of the angles."""
        own = list(range(len(self.levels)))[:: 1 if self.top_first else -1]
        wires = [len(own) + i for i in reversed(range(self.given))] + own
        gates: list[GateWires] = []
        for k, masks in enumerate(self.levels, self.given):
            gates.append((wires[k],))
            for change in masks[1:] ^ masks[:-1]:
                gates += [(wires[j], wires[k]) for j in range(k) if change >> j & 1]
                gates.append((wires[k],))
        return gates

    def state_for(self, xp: Any, angles: Any) -> Any:
        """The state that these gate angles prepare, from |+> on any given bits."""
        return _ordered(xp, unfold(xp, self._tree(xp, angles)), self.top_first, self.given)

    def _tree(self, xp: Any, angles: Any) -> Any:
        levels, start = [np.full(2**self.given - 1, np.pi / 2)] if self.given else [], 0
        for k, masks in enumerate(self.levels, self.given):
            terms = angles[start : start + len(masks)] - np.pi / 2 * (np.arange(len(masks)) == 0)
            levels.append(np.pi / 2 + 2**k * _walsh(xp, _scattered(xp, terms, masks, 2**k)))
            start += len(masks)
        return xp.concatenate(levels)

    def angles_for(self, xp: Any, state: Any) -> Any:
        """The best gate angles for another state.

        A level's target starts in |+>, on which CNOTs do nothing. So its path through the parities
        may start anywhere, and only has to end at the empty one.
        """
        p = _ordered(xp, state**2, self.top_first, self.given)
        exact = compiled_fold(masked_log(p)) if xp is jnp else _exact_angles(p)
        if self.signed:
            exact = _signed_angles(xp, _ordered(xp, state, self.top_first, self.given))
            if len(self.angles):  # stay on the branch of the present angles
                present = self._tree(np, self.angles)
                exact = exact - 4 * np.pi * xp.round((exact - present) / (4 * np.pi))
        parts = []
        for k, masks in enumerate(self.levels, self.given):
            wanted = exact[None, 2**k - 1 : 2 ** (k + 1) - 1] - np.pi / 2
            terms = _fit(xp, masks, p.reshape(-1, 2**k).sum(axis=0), wanted)[0]
            parts.append(terms + np.pi / 2 * (np.arange(len(masks)) == 0))
        return xp.concatenate(parts)

    def refitted(self, state: jax.Array) -> jax.Array:
        """``angles_for`` in JAX."""
        return self.angles_for(jnp, state)

    def tuned(self, state: Floats) -> "WalshCircuit":
        """The same layout, for a slightly different state."""
        return self._replace(angles=self.angles_for(np, state))

    def record(self) -> Record:
        return {
            "kind": "walsh",
            "top_first": self.top_first,
            "levels": [masks.tolist() for masks in self.levels],
            "angles": self.angles.tolist(),
            "signed": self.signed,
        }

    @classmethod
    def from_record(cls, record: Record, size: int, given: int = 0) -> "WalshCircuit":
        """For a circuit that loads ``size`` bits."""
        fits = len(record["levels"]) == size <= limits.MAX_GATE_QUBITS - given
        require(fits and all(record["levels"]), "levels do not match")
        listed = enumerate(record["levels"], given)
        levels = tuple(np.array(read_indices(masks, 2**k), np.int32) for k, masks in listed)
        angles = read_floats(record["angles"], sum(map(len, levels)))
        return cls(bool(record["top_first"]), levels, angles, bool(record["signed"]), given)


def _exact_angles(p: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return fold(np, np.log(p))


def _signed_angles(xp: Any, state: Any) -> Any:
    """The top level's angles have a period of 4 pi, and are made to vary as little as they can."""
    tree, half = fold_signed(xp, state, guard=xp is jnp), len(state) // 2
    return xp.concatenate([tree[: half - 1], xp.unwrap(tree[half - 1 :], period=4 * np.pi)])


def _path(masks: Masks) -> Masks:
    """An order that ends at 0 and needs few CNOTs: the Gray code's, or nearest neighbours'."""
    rank = masks.copy()
    for shift in (1, 2, 4, 8, 16):
        rank ^= rank >> shift
    paths = [masks[np.argsort(rank)]]
    if len(masks) <= _MOST_TERMS:
        path, left = [paths[0][0]], paths[0][1:]
        while len(left):
            nearest = np.bitwise_count(left ^ path[-1]).argmin()
            path, left = [*path, left[nearest]], np.delete(left, nearest)
        paths.append(np.array(path))
    best = min(paths, key=lambda path: np.bitwise_count(path[1:] ^ path[:-1]).sum())
    return best[::-1].astype(np.int32)  # the index type that JAX has in either precision


class _Level:
    """One level's angles and their tangents in rows, and the terms chosen for them so far."""

    def __init__(self, weights: Floats, values: Floats) -> None:
        self.weights, self.values = weights, values
        self.choose(np.zeros(1, dtype=np.intp))

    def choose(self, masks: Masks) -> None:
        size = len(self.weights)
        self.masks = np.arange(size) if len(masks) > _MOST_TERMS else masks
        fitted = _series(self.masks, _fit(np, self.masks, self.weights, self.values), size)
        self.errors = (self.weights * (self.values - fitted) ** 2).sum(axis=1) / 4
        self.gains = (size * _walsh(np, self.weights * (self.values - fitted))) ** 2
        self.gains[:, self.masks] = 0


def walsh_circuit(
    goal: Goal, top_first: bool, signed: bool = False, given: int = 0
) -> WalshCircuit:
    """Add terms until the goal is met."""
    columns = np.column_stack([goal.state, 2 * goal.tangents]).T * goal.state
    table = np.array([_ordered(np, c, top_first, given) for c in columns])  # p, and its slopes
    state, levels = _ordered(np, goal.state, top_first, given), list[_Level]()
    exact = _signed_angles(np, state) if signed else _exact_angles(table[0])
    while (half := table.shape[1] // 2) >= 2**given:
        lower, upper = table[:, :half], table[:, half:]
        table = lower + upper
        scale = table[0] * np.sqrt(lower[0] * upper[0])
        slopes = (lower[0] * upper[1:] - upper[0] * lower[1:]) / np.where(
            scale > 1e-100, scale, np.inf
        )
        if signed and not levels:
            slopes *= np.sign(state[:half] * state[half:])
        levels.append(
            _Level(table[0], np.vstack([exact[half - 1 : 2 * half - 1] - np.pi / 2, slopes]))
        )
    levels.reverse()

    allowed = np.array([goal.infidelity] + [goal.missed] * goal.tangents.shape[1])
    while True:
        progress.advance()
        errors = sum(level.errors for level in levels) / allowed
        open_levels = [level for level in levels if len(level.masks) < len(level.weights)]
        if (errors <= 1).all() or not open_levels:
            circuit = WalshCircuit(
                top_first, tuple(_path(v.masks) for v in levels), np.empty(0), signed, given
            )
            circuit = circuit.tuned(goal.state)
            state = circuit.state_for(np, circuit.angles)
            if given:
                state = (state.reshape(-1, 2**given) * np.sqrt(2**given * table[0])).ravel()
            if not open_levels or infidelity(np, state, goal.state) <= goal.infidelity:
                return circuit
            allowed[0] = 0.97 * errors[0] * allowed[0] + 1e-300  # the estimate was too kind
            errors[0] = np.inf
        urgency = (errors > 1) / allowed
        level = max(open_levels, key=lambda level: (urgency @ level.gains).max())
        scores = urgency @ level.gains
        scores[level.masks] = -1
        count = min(1 + len(level.masks) // 8, len(scores) - len(level.masks))
        level.choose(np.append(level.masks, np.argsort(-scores, kind="stable")[:count]))
