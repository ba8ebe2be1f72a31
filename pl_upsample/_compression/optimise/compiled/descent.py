"""Tune a layout's angles by Levenberg-Marquardt steps, with the equations of ``search``."""

from typing import Any

import numpy as np

from .algebra import factorise, set_gram, solve
from .cache import entry, inner
from .circuit import GROUP, NO_GROUP, carry, differentiate, set_turns, simulate
from .lanes import LANES, load, new_tiles, store

_ONE, _TWO = np.int64(1), np.int64(2)  # for plain integers, Numba would compile ``new_tiles`` again
_DAMPING_UP, _DAMPING_DOWN = 6, 5  # after a step that fails, and one that succeeds
_TRIES = 6  # failed steps in a row before giving up
_LEAST_DAMPING = 1e-13  # keeps the matrix positive definite
_NEARLY_UNDAMPED = 0.1  # a small gain means convergence only below this damping


@inner
def _error(states: Any, start: Any, blocks: Any, turns: Any, angles: Any, wanted: Any) -> float:
    """Simulate at these angles, and give |t - psi|**2."""
    set_turns(turns, angles)
    simulate(states, start, blocks, turns)
    error, last = 0.0, len(states) - 1
    for row in range(len(start)):
        gap = wanted[0, row, 0] - states[last, row, 0]
        error += gap * gap
    return error


@inner
def _measure(reached: Any, wanted: Any, states: Any, factor: Any, ridge: float) -> None:
    """d'C (C'C + ridge)^-1 C'd for each tangent d. The state is orthogonal to its derivatives."""
    groups = len(states) - 1
    for index in range(len(reached)):
        tile, lane, along = (index + 1) // LANES, (index + 1) % LANES, 0.0
        for row in range(states.shape[1]):
            along += wanted[tile, row, lane] * states[groups, row, 0]
        length = along * along / (1 + ridge)
        for row in range(factor.shape[1]):
            length += factor[groups + tile, row, lane] * factor[groups + tile, row, lane]
        reached[index] = length


@entry(
    "Tuple((f8, f8, i8, i8))"
    "(f8[::1], f8[:, :, ::1], i8[:, ::1], f8[::1], f8[:, :, ::1], i8, f8, f8, f8, f8, f8[::1])"
)
def descend(
    angles: Any,
    free: Any,
    blocks: Any,
    start: Any,
    wanted: Any,
    steps: int,
    gain: float,
    ample: float,
    damping: float,
    ridge: float,
    reached: Any,
) -> tuple[float, float, int, int]:
    """Change ``angles`` in place, until a step gains too little or the error is below ``ample``.

    The tiles ``wanted`` hold the target and then its tangents. ``reached`` is set to the squared
    length of each tangent that the state and its derivatives account for.

    Returns:
        the error; the damping to go on with, or 0 if the descent has ended; and the numbers of
        steps that were tried and taken.
    """
    groups, rows = len(free), len(start)
    middle, count = groups // 2, groups + len(wanted)
    states, columns, residuals = (
        new_tiles(groups + 1, rows),
        new_tiles(count, rows),
        new_tiles(_TWO, rows),
    )
    gram, factor = new_tiles(count, LANES * groups), new_tiles(count, LANES * groups)
    step, moved = new_tiles(groups, _ONE), np.empty(len(angles))
    turns, new_turns = np.empty(2 * len(angles)), np.empty(2 * len(angles))
    error, tried, taken = _error(states, start, blocks, turns, angles, wanted), 0, 0
    while taken < steps and damping:
        differentiate(columns, states, free, blocks, turns, middle)
        set_gram(gram, columns, groups)
        for attempt in range(_TRIES):
            factorise(factor, gram, damping * error + _LEAST_DAMPING, groups)
            for half in range(2):  # the step, and then its correction
                if half or not attempt:
                    for row in range(rows):
                        store(
                            residuals, half, row, load(wanted, 0, row) - load(states, groups, row)
                        )
                    carry(residuals, half, blocks, turns, len(blocks), GROUP * middle, NO_GROUP)
                solve(step, factor, columns, residuals, half)
                for index in range(len(angles)):
                    before = moved[index] if half else angles[index]
                    moved[index] = before + step[index // LANES, 0, index % LANES]
                new, tried = _error(states, start, blocks, new_turns, moved, wanted), tried + half
            if new < error:
                for index in range(len(angles)):
                    angles[index] = moved[index]
                slow = new > (1 - gain) * error and damping < _NEARLY_UNDAMPED
                damping = 0.0 if slow or new < ample else damping / _DAMPING_DOWN
                turns, new_turns, error, taken = new_turns, turns, new, taken + 1
                break
            damping *= _DAMPING_UP
        else:
            error, damping = _error(states, start, blocks, turns, angles, wanted), 0.0
    if len(reached):
        differentiate(columns, states, free, blocks, turns, middle)
        for tile in range(groups, count):
            for row in range(rows):
                store(columns, tile, row, load(wanted, tile - groups, row))
            carry(columns, tile, blocks, turns, len(blocks), GROUP * middle, NO_GROUP)
        set_gram(gram, columns, count)
        factorise(factor, gram, ridge, count)
        _measure(reached, wanted, states, factor, ridge)
    return error, damping, tried, taken
