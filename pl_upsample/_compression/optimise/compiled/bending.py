"""The first and second derivatives of a state in its angles, for the gates of ``masks_of``.

A matrix here has the axes (basis state, group of columns, lane). The derivative of an RY is G times
the RY, where G takes a pair of amplitudes (a, b) to (-b, a) / 2.
"""

import math
from typing import Any

import numpy as np

from .cache import entry, inner
from .lanes import LANES, load, spread, store

_CIRCUIT, _MATRIX = "f8[::1], i8[:, ::1]", "f8[:, :, ::1]"


@inner
def _cnot(matrix: Any, count: int, control: int, target: int) -> None:
    """Apply any CNOT to the first ``count`` columns."""
    for low in range(len(matrix) if control else 0):
        if low & control and not low & target:
            for group in range((count + LANES - 1) // LANES):
                a, b = load(matrix, low, group), load(matrix, low + target, group)
                store(matrix, low, group, b)
                store(matrix, low + target, group, a)


@inner
def _ry(matrix: Any, count: int, wire: int, angle: float) -> None:
    """Apply an RY to the first ``count`` columns, and set the next to G times the first."""
    cos, sin = spread(math.cos(angle / 2)), spread(math.sin(angle / 2))
    new, low = (count // LANES, count % LANES), 0
    while low < len(matrix):
        for group in range((count + LANES - 1) // LANES):
            a, b = load(matrix, low, group), load(matrix, low + wire, group)
            store(matrix, low, group, cos * a - sin * b)
            store(matrix, low + wire, group, sin * a + cos * b)
        matrix[low, new[0], new[1]] = -0.5 * matrix[low + wire, 0, 0]
        matrix[low + wire, new[0], new[1]] = 0.5 * matrix[low, 0, 0]
        low = (low + wire + 1) & ~wire  # the next in which the wire is 0


@entry(f"void({_CIRCUIT}, {_MATRIX})")
def slopes(angles: Any, masks: Any, columns: Any) -> None:
    """From a state in column 0, find the final state there, and then its slope in each angle."""
    for gate in range(len(angles)):
        _cnot(columns, gate + 1, masks[gate, 0], masks[gate, 1])
        _ry(columns, gate + 1, masks[gate, 2], angles[gate])


@entry(f"void({_CIRCUIT}, {_MATRIX}, f8[::1], {_MATRIX}, {_MATRIX}, {_MATRIX})")
def bends(
    angles: Any, masks: Any, columns: Any, step: Any, moved: Any, weights: Any, hessian: Any
) -> None:
    """As ``slopes``, and fill ``moved`` with the change of the columns along a step of the angles.

    Column 0 of ``weights`` weighs the final amplitudes. Row k of ``hessian`` gets the derivatives
    in angle k of the weighted sums of the columns, up to that angle's own. Both results start at 0.
    """
    one = np.int64(1)  # a literal would compile each loop a second time
    for gate in range(len(angles) - 1, -1, -1):
        _ry(weights, one, masks[gate, 2], -angles[gate])
        _cnot(weights, one, masks[gate, 0], masks[gate, 1])
    for gate in range(len(angles)):
        control, target, wire = masks[gate, 0], masks[gate, 1], masks[gate, 2]
        for matrix, count in ((columns, gate + 1), (moved, gate + 1), (weights, one)):
            _cnot(matrix, count, control, target)
            _ry(matrix, count, wire, angles[gate])
        for group in range((gate + 1) // LANES + 1):
            total, half = spread(0.0), step[gate] / 2
            for row in range(len(columns)):
                own, other = load(columns, row, group), row ^ wire
                along = spread(-half if row & wire else half)
                store(moved, other, group, load(moved, other, group) + along * own)
                total = total - spread(weights[row, 0, 1]) * own
            store(hessian, gate, group, total)
