"""The directions in which a source's parameters move its state, which a layout should follow.

They guide only the search, and two digits are enough. So they come from central differences, which
reuse the compiled table, where those can be trusted. Otherwise JAX compiles their derivative.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._base import arrays
from .._base.arrays import Floats
from .._grid import Grid
from .._sources.base import Source
from .resolution import SAMPLED_QUBITS, Bits, real_state

Leaves = dict[int, Any]  # some of a source's leaves, by their places

_MOST_TANGENTS = 32
_STILL = 1e-5  # a tangent shorter than this share of the longest is taken for rounding
_MOVE_POWER = 0.4  # of the float's epsilon: how far a difference aims to move the state
_STEPS, _MOST_RESCALING = 6, 100  # step sizes to try, and the largest ratio of two in a row
_AGREEMENT = 0.01  # of the differences for two step sizes, as a share of their length


def with_tangents(
    source: Source, bits: Bits, anchor: float | None, limit: bool, trainable: bool
) -> Floats:
    """The real state, then its unit derivative in each parameter, along a last axis."""
    state = np.asarray(real_state(source, bits, anchor, limit), dtype=float)
    columns = [state / np.linalg.norm(state)]
    if (scores := source.scores()) is not None:
        return _with_scores(columns[0], scores)
    leaves, structure = jax.tree.flatten(source, is_leaf=lambda node: isinstance(node, Grid))
    real = {
        i: v
        for i, v in enumerate(leaves)
        if not isinstance(v, Grid) and jax.dtypes.result_type(v).kind == "f"
    }
    count = sum(map(np.size, real.values()))
    small = 0 < count <= _MOST_TANGENTS and sum(bits) <= SAMPLED_QUBITS
    if trainable and source.has_own_slopes and small:

        def moved(values: Leaves) -> list[jax.Array]:
            new = jax.tree.unflatten(structure, [values.get(*each) for each in enumerate(leaves)])
            whole = [] if anchor is None else [new.state(bits, limit)]
            return [real_state(new, bits, anchor, limit), *whole]

        found = _by_differences(moved, real) if anchor is None else None
        slopes, *others = found or _by_jax(moved, real, state.size)
        lengths = np.linalg.norm(slopes.astype(float), axis=0)
        # A parameter that moves only the phase leaves nothing but rounding in the amplitudes.
        longest = max([lengths.max(), *(np.linalg.norm(each, axis=0).max() for each in others)])
        moving = lengths > _STILL * longest
        columns += list((slopes[:, moving] / lengths[moving]).T.reshape(-1, *state.shape))
    return np.stack(columns, axis=-1)


def _by_jax(moved: Callable[[Leaves], list[Any]], leaves: Leaves, size: int) -> list[Floats]:
    jacobians = jax.jit(jax.jacfwd(moved))({i: arrays.floats(v) for i, v in leaves.items()})
    return [np.hstack([np.reshape(j, (size, -1)) for j in each.values()]) for each in jacobians]


def _by_differences(moved: Callable[[Leaves], list[Any]], leaves: Leaves) -> list[Floats] | None:
    """None if a parameter is at the end of its range, moves a jump, or has no clear effect."""
    slopes = []
    for place, leaf in leaves.items():
        values = np.asarray(leaf, arrays.float_dtype())
        for index in np.ndindex(values.shape):

            def state_at(value: Any, place: int = place, index: Any = index) -> Floats:
                new = np.array(leaves[place], arrays.float_dtype())
                new[index] = value
                plain = type(leaves[place]) is float  # the same type needs no new compilation
                return np.asarray(moved({place: float(new) if plain else new})[0], float).ravel()

            try:
                slope = _difference(state_at, values[index])
            except ValueError:
                return None
            if slope is None:
                return None
            slopes.append(slope)
    return [np.column_stack(slopes)]


def _difference(state_at: Callable[[Any], Floats], value: Any) -> Floats | None:
    """The first central difference that agrees with the one for the step size before."""
    move = float(np.finfo(value.dtype).eps) ** _MOVE_POWER
    step, before = move * (abs(float(value)) or 1), None
    for _ in range(_STEPS):
        low, high = value - step, value + step
        change = state_at(high) - state_at(low)
        if not (length := float(np.linalg.norm(change))) > 0:
            step, before = step * _MOST_RESCALING, None
            continue
        slope = change / (float(high) - float(low))
        if before is not None and np.linalg.norm(slope - before) < _AGREEMENT * np.linalg.norm(
            slope
        ):
            return slope
        ratio = min(max(move / length, 1 / _MOST_RESCALING), _MOST_RESCALING)
        step, before = step * (0.5 if 0.5 < ratio < 2 else ratio), slope
    return None


def _with_scores(state: Floats, scores: Floats) -> Floats:
    """A state, and then its unit tangent for each column of scores that moves it."""
    flat, scores = state.reshape(-1, 1), scores - scores[state.argmax()]
    slopes = flat * (scores - flat.T**2 @ scores)
    lengths = np.linalg.norm(slopes, axis=0)
    columns = np.hstack([flat, slopes[:, lengths > 0] / lengths[lengths > 0]])
    return columns.reshape(*state.shape, -1)
