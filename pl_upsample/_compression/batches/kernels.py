"""Fit one layout to many states, eight at a time: each lane of a tile works on one of them.

A *block* is perhaps a CNOT, and then an RY on each of two wires. A row of ``blocks`` has the place
values of the two wires in a basis state's index; that of the wire which the CNOT flips, or 0; the
indices of the two angles, or one past the last for none; and the number of amplitudes that can be
other than zero so far. ``order`` gives the entry of a target for each basis state.

No lane's arithmetic depends on the others, so a state gets the same angles in any company.
"""

import math
from typing import Any

import numpy as np

from ..optimise.compiled.cache import entry, inner
from ..optimise.compiled.lanes import LANES, load, new_tiles, spread, store

_STATE, _BACK, _TARGET = 0, 1, 2  # the tiles of amplitudes
_COS, _SIN, _SLOPE = 0, 1, 2  # the tiles with a row for each angle, and one for the overlap
# The vectors of a lane: the point that was last accepted, its gradient, the step from it, the
# centre of the ridge, the two vectors of an update that the inverse still awaits, and H g.
_POINT, _GRADIENT, _STEP, _CENTRE, _U, _V, _PRODUCT, _NEW = range(8)
_VALUE, _LENGTH, _DESCENT = range(3)  # its numbers: f, the share of the step that is tried, and g's
_ROW, _STAGE, _USED = range(3)  # its job: the row of angles, the stage, and the gradients so far

_FIRST_INVERSE = 4.0  # an angle alone has a curvature of a quarter
_LONGEST_STEP = 1.0  # radians, in any one angle
_ARMIJO = 1e-4  # the share of the foreseen gain that a step must reach
_ROUNDING = 1e-13  # of f; a rise of less is no reason to refuse a step
_LEAST_GAIN = 1e-5  # as a share of f; a search ends when a step foresees less
_SETTLED_STEP, _SETTLED_SLOPE = 1e-11, 2e-15  # below either, polishing ends


@inner
def _forwards(work: Any, turns: Any, blocks: Any) -> None:
    for row in range(work.shape[1]):
        store(work, _STATE, row, spread(1.0 if row == 0 else 0.0))
    for one, two, flip, first, second, rows in blocks:
        cos1, sin1 = load(turns, _COS, first), load(turns, _SIN, first)
        cos2, sin2 = load(turns, _COS, second), load(turns, _SIN, second)
        row, both = 0, one + two
        while row < rows:
            a, b = load(work, _STATE, row), load(work, _STATE, row + two)
            c, d = load(work, _STATE, row + one + flip), load(work, _STATE, row + both - flip)
            a, c = cos1 * a - sin1 * c, sin1 * a + cos1 * c
            b, d = cos1 * b - sin1 * d, sin1 * b + cos1 * d
            store(work, _STATE, row, cos2 * a - sin2 * b)
            store(work, _STATE, row + two, sin2 * a + cos2 * b)
            store(work, _STATE, row + one, cos2 * c - sin2 * d)
            store(work, _STATE, row + both, sin2 * c + cos2 * d)
            row = (row + both + 1) & ~both  # the next in which both wires are 0


@inner
def _overlap_and_slopes(work: Any, turns: Any, blocks: Any) -> None:
    """Carry the state forwards, and then back again beside the target: the adjoint method."""
    _forwards(work, turns, blocks)
    overlap = spread(0.0)
    for row in range(work.shape[1]):
        store(work, _BACK, row, load(work, _TARGET, row))
        overlap = overlap + load(work, _TARGET, row) * load(work, _STATE, row)
    for index in range(len(blocks) - 1, -1, -1):
        one, two, flip, first, second, rows = blocks[index]
        row, both, slope1, slope2 = 0, one + two, spread(0.0), spread(0.0)
        while row < rows:
            a, b = load(work, _STATE, row), load(work, _STATE, row + two)
            c, d = load(work, _STATE, row + one), load(work, _STATE, row + both)
            p, q = load(work, _BACK, row), load(work, _BACK, row + two)
            r, s = load(work, _BACK, row + one), load(work, _BACK, row + both)
            slope1 = slope1 + (r * a - p * c + s * b - q * d)
            slope2 = slope2 + (q * a - p * b + s * c - r * d)
            row = (row + both + 1) & ~both
        store(turns, _SLOPE, first, slope1 * spread(0.5))
        store(turns, _SLOPE, second, slope2 * spread(0.5))
        cos1, sin1 = load(turns, _COS, first), load(turns, _SIN, first)
        cos2, sin2 = load(turns, _COS, second), load(turns, _SIN, second)
        for tile in range(_STATE, _BACK + 1):  # one loop for all three would run out of registers
            row = 0
            while row < rows:
                a, b = load(work, tile, row), load(work, tile, row + two)
                c, d = load(work, tile, row + one), load(work, tile, row + both)
                a, c = cos1 * a + sin1 * c, cos1 * c - sin1 * a
                b, d = cos1 * b + sin1 * d, cos1 * d - sin1 * b
                store(work, tile, row, cos2 * a + sin2 * b)
                store(work, tile, row + two, cos2 * b - sin2 * a)
                store(work, tile, row + one + flip, cos2 * c + sin2 * d)
                store(work, tile, row + both - flip, cos2 * d - sin2 * c)
                row = (row + both + 1) & ~both
    store(turns, _SLOPE, turns.shape[1] - 1, overlap)


@inner
def _workspace(size: int, count: int) -> tuple[Any, Any]:
    work, turns = new_tiles(3, size), new_tiles(3, count + 1)
    for row in range(size):
        store(work, _TARGET, row, spread(0.0))
    for row in range(count + 1):
        store(turns, _COS, row, spread(1.0))
        store(turns, _SIN, row, spread(0.0))
    return work, turns


@inner
def _set_angles(turns: Any, lane: int, angles: Any) -> None:
    for index in range(len(angles)):
        turns[_COS, index, lane] = math.cos(angles[index] / 2)
        turns[_SIN, index, lane] = math.sin(angles[index] / 2)


@inner
def _set_target(work: Any, lane: int, target: Any, order: Any) -> None:
    for row in range(len(order)):
        work[_TARGET, row, lane] = target[order[row]]


@entry("void(i8[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1])")
def simulate(blocks: Any, order: Any, angles: Any, states: Any) -> None:
    """Fill ``states`` with that of each row of angles."""
    work, turns = _workspace(len(order), angles.shape[1])
    for start in range(0, len(angles), LANES):
        used = min(LANES, len(angles) - start)
        for lane in range(used):
            _set_angles(turns, lane, angles[start + lane])
        _forwards(work, turns, blocks)
        for lane in range(used):
            for row in range(len(order)):
                states[start + lane, order[row]] = work[_STATE, row, lane]


@entry("void(i8[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[:, ::1])")
def slopes(blocks: Any, order: Any, angles: Any, targets: Any, owners: Any, found: Any) -> None:
    """Fill row j of ``found`` with the gradient of the overlap with target ``owners[j]``."""
    work, turns = _workspace(len(order), angles.shape[1])
    for start in range(0, len(angles), LANES):
        used = min(LANES, len(angles) - start)
        for lane in range(used):
            _set_angles(turns, lane, angles[start + lane])
            _set_target(work, lane, targets[owners[start + lane]], order)
        _overlap_and_slopes(work, turns, blocks)
        for lane in range(used):
            for index in range(angles.shape[1]):
                found[start + lane, index] = turns[_SLOPE, index, lane]


@inner
def _forget(inverse: Any, vectors: Any) -> None:
    for i in range(len(inverse)):
        for j in range(len(inverse)):
            inverse[i, j] = 0.0
        inverse[i, i], vectors[_U, i], vectors[_V, i] = _FIRST_INVERSE, 0.0, 0.0


@inner
def _multiply(inverse: Any, u: Any, v: Any, vector: Any, product: Any) -> None:
    """Add u v' + v u' to the inverse, and multiply it by the vector, in one pass over it."""
    for j in range(len(vector)):
        product[j] = 0.0
    for i in range(len(vector)):
        row, ui, vi, weight = inverse[i], u[i], v[i], vector[i]
        for j in range(len(vector)):
            row[j] += ui * v[j] + vi * u[j]
            product[j] += weight * row[j]


@inner
def _next_step(inverse: Any, vectors: Any, length: float) -> None:
    """After a move s = length * step, in which the gradient changed by y: the BFGS update

        H += u s' + s u',   u = ((1 + y'H y / s'y) s / 2 - H y) / s'y,

    and the step -H g. A length of 0 updates nothing.
    """
    new, step, u, v = vectors[_NEW], vectors[_STEP], vectors[_U], vectors[_V]
    old, product = vectors[_GRADIENT], vectors[_PRODUCT]
    _multiply(inverse, u, v, new, product)
    sy = yhy = 0.0
    for i in range(len(new)):
        v[i], u[i] = length * step[i], product[i] + step[i]  # s and H y
        sy += v[i] * (new[i] - old[i])
        yhy += u[i] * (new[i] - old[i])
    sg = ug = 0.0
    for i in range(len(new)):
        u[i] = ((1 + yhy / sy) * v[i] / 2 - u[i]) / sy if sy > 0 else 0.0
        sg += v[i] * new[i]
        ug += u[i] * new[i]
    for i in range(len(new)):
        old[i], step[i] = new[i], -(product[i] + u[i] * sg + v[i] * ug)


@inner
def _advance(
    inverse: Any, vectors: Any, numbers: Any, trial: Any, value: float, polishing: bool
) -> bool:
    """Accept or refuse the trial point, and set the next. Returns whether there is more to gain."""
    point, step, gradient = vectors[_POINT], vectors[_STEP], vectors[_GRADIENT]
    length, rise = numbers[_LENGTH], value - numbers[_VALUE]
    foreseen = length * numbers[_DESCENT]
    going = True
    if length > 0 and rise > _ARMIJO * foreseen + _ROUNDING:
        length *= max(0.1, foreseen / (2 * (foreseen - rise)))  # to the bottom of a parabola
    else:
        _next_step(inverse, vectors, length)
        descent = longest = steepest = 0.0
        for i in range(len(point)):
            point[i] = trial[i]
            descent += step[i] * gradient[i]
            longest, steepest = max(longest, abs(step[i])), max(steepest, abs(gradient[i]))
        going = longest > _SETTLED_STEP and steepest > _SETTLED_SLOPE and descent < 0
        if not polishing:
            going = going and -descent > _LEAST_GAIN * value + _ROUNDING / 100
        numbers[_VALUE], numbers[_DESCENT] = value, descent
        length = min(1.0, _LONGEST_STEP / longest)
    numbers[_LENGTH] = length
    for i in range(len(point)):
        trial[i] = point[i] + length * step[i]
    return going


@entry("void(i8[:, ::1], i8[::1], f8[:, ::1], f8[:, :, ::1], i8[::1], i8[::1], f8, f8[::1])")
def descend(
    blocks: Any,
    order: Any,
    angles: Any,
    targets: Any,
    owners: Any,
    steps: Any,
    ridge: float,
    values: Any,
) -> None:
    """Move each row of angles downhill by BFGS, and fill ``values`` with the f that it reaches.

    Row j minimises f = 1 - <t|psi> for t = ``targets[0, owners[j]]``, with at most ``steps[0]``
    gradients. If there is a second stage, it then polishes: from those angles c, it minimises
    f + ridge |a - c|**2 / 2 for ``targets[1, owners[j]]``, down to rounding.
    """
    count = angles.shape[1]
    work, turns = _workspace(len(order), count)
    inverses, vectors = np.empty((LANES, count, count)), np.zeros((LANES, _NEW + 1, count))
    numbers, jobs = np.zeros((LANES, 3)), np.zeros((LANES, 3), np.int64)
    taken = 0
    for lane in range(LANES):
        jobs[lane, _STAGE] = len(steps)
    while True:
        busy = 0
        for lane in range(LANES):
            job = jobs[lane]
            if job[_STAGE] == len(steps):
                if taken == len(angles):
                    continue
                job[_ROW], job[_STAGE], job[_USED] = taken, 0, 0
                _forget(inverses[lane], vectors[lane])
                taken += 1
            if job[_USED] == 0:
                _set_target(work, lane, targets[job[_STAGE], owners[job[_ROW]]], order)
                numbers[lane, _LENGTH] = 0.0
                for i in range(count):
                    vectors[lane, _CENTRE, i] = angles[job[_ROW], i]
            _set_angles(turns, lane, angles[job[_ROW]])
            busy += 1
        if not busy:
            return
        _overlap_and_slopes(work, turns, blocks)
        for lane in range(LANES):
            job, own = jobs[lane], vectors[lane]
            if job[_STAGE] == len(steps):
                continue
            trial, value = angles[job[_ROW]], 1 - turns[_SLOPE, count, lane]
            job[_USED] += 1
            if value > 1 and job[_USED] + job[_STAGE] == 1:
                trial[0] += 2 * math.pi  # a whole turn of any angle changes the state's sign
                continue
            pull = ridge * job[_STAGE]
            for i in range(count):
                away = trial[i] - own[_CENTRE, i]
                own[_NEW, i] = pull * away - turns[_SLOPE, i, lane]
                value += pull * away * away / 2
            going = _advance(inverses[lane], own, numbers[lane], trial, value, job[_STAGE] > 0)
            if not going or job[_USED] >= steps[job[_STAGE]]:
                for i in range(count):
                    trial[i] = own[_POINT, i]
                values[job[_ROW]] = numbers[lane, _VALUE]
                job[_STAGE], job[_USED] = job[_STAGE] + 1, 0
