"""Run a layout on tiles, forwards or backwards, and find its derivatives.

Every gate is part of a *block*: perhaps a CNOT, then an RY on each of two wires. A row of
``blocks`` has the place values of the two wires in a basis state's index, and then that of the wire
which the CNOT flips, or 0. Block b takes the angles 2b and 2b + 1, and ``turns`` has the cosine and
sine of half of each in turn. So the derivatives for four blocks, a *group*, fill one tile.
"""

import math
from typing import Any

import numpy as np

from .cache import inner
from .lanes import LANES, but_in, load, spread, store

GROUP = LANES // 2
NO_GROUP: Any = np.int64(-1)  # for a plain integer, Numba would compile ``carry`` a second time


@inner
def set_turns(turns: Any, angles: Any) -> None:
    for index in range(len(angles)):
        turns[2 * index] = math.cos(angles[index] / 2)
        turns[2 * index + 1] = math.sin(angles[index] / 2)


@inner
def carry(tiles: Any, tile: int, blocks: Any, turns: Any, begin: int, end: int, group: int) -> None:
    """Move a tile from before block ``begin`` to before block ``end``, which may be an earlier one.

    In lane l, angle l of the ``group`` is larger by pi. That gives twice the derivative in it, as
    d RY(a) / da = RY(a + pi) / 2.
    """
    forwards = begin < end
    for passed in range(abs(end - begin)):
        block, sign = (begin + passed, 1.0) if forwards else (begin - passed - 1, -1.0)
        one, two, flip = blocks[block, 0], blocks[block, 1], blocks[block, 2]
        before, after = (flip, 0) if forwards else (0, flip)
        lane = 2 * block - LANES * group
        cos, sin = turns[4 * block], sign * turns[4 * block + 1]
        cos1, sin1 = but_in(lane, -sin, cos), but_in(lane, cos, sin)
        cos, sin = turns[4 * block + 2], sign * turns[4 * block + 3]
        cos2, sin2 = but_in(lane + 1, -sin, cos), but_in(lane + 1, cos, sin)
        row, both = 0, one + two
        while row < tiles.shape[1]:
            a, b = load(tiles, tile, row), load(tiles, tile, row + two)
            c, d = load(tiles, tile, row + one + before), load(tiles, tile, row + both - before)
            a, c = cos1 * a - sin1 * c, sin1 * a + cos1 * c
            b, d = cos1 * b - sin1 * d, sin1 * b + cos1 * d
            store(tiles, tile, row, cos2 * a - sin2 * b)
            store(tiles, tile, row + two, sin2 * a + cos2 * b)
            store(tiles, tile, row + one + after, cos2 * c - sin2 * d)
            store(tiles, tile, row + both - after, sin2 * c + cos2 * d)
            row = (row + both + 1) & ~both  # the next in which both wires are 0


@inner
def simulate(states: Any, start: Any, blocks: Any, turns: Any) -> None:
    """Fill every lane of tile g with the state before group g, and of the last with the result."""
    for row in range(len(start)):
        store(states, 0, row, spread(start[row]))
    for group in range(len(states) - 1):
        for row in range(len(start)):
            store(states, group + 1, row, load(states, group, row))
        end = min(GROUP * (group + 1), len(blocks))
        carry(states, group + 1, blocks, turns, GROUP * group, end, NO_GROUP)


@inner
def differentiate(
    columns: Any, states: Any, free: Any, blocks: Any, turns: Any, middle: int
) -> None:
    """Fill the first tiles with the derivatives, as they are before the group ``middle``.

    Gates keep inner products, so those may be taken anywhere in the circuit. Meeting in the middle
    takes half the work of carrying every derivative to the end. ``free`` has one row a tile.
    """
    end = min(GROUP * middle, len(blocks))
    for group in range(len(states) - 1):
        source, scale = group + (group >= middle), load(free, group, 0) * spread(0.5)
        for row in range(states.shape[1]):
            store(columns, group, row, scale * load(states, source, row))
        carry(columns, group, blocks, turns, min(GROUP * source, len(blocks)), end, group)
