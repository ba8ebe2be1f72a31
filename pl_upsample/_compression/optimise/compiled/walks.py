"""Walk through a layout to find its derivatives, and what further rotations would add to them.

Generator k maps the state v to ``signs[k] * v[sources[k]]``. A *position* is the number of blocks
that come before it.
"""

from typing import Any

import numpy as np

from .cache import entry
from .circuit import NO_GROUP, carry, differentiate, set_turns, simulate
from .lanes import LANES, load, new_tiles, spread, store, total


@entry("f8[:, :, ::1](f8[::1], f8[:, :, ::1], i8[:, ::1], f8[::1])")
def derivatives(angles: Any, free: Any, blocks: Any, start: Any) -> Any:
    """The tiles of the final state's derivatives, and then a tile of the state itself."""
    groups, turns = len(free), np.empty(2 * len(angles))
    states = new_tiles(groups + 1, len(start))
    set_turns(turns, angles)
    simulate(states, start, blocks, turns)
    differentiate(states, states, free, blocks, turns, groups)
    return states


@entry("void(f8[::1], i8[:, ::1], f8[:, :, ::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def score(
    angles: Any, blocks: Any, carried: Any, sources: Any, signs: Any, scores: Any, states: Any
) -> None:
    """Walk back from the end with ``carried``: the state in its first column, then residuals r_i.

    Each nonzero entry of ``scores``, for one of the last positions and a generator, is multiplied
    by sum <v|r_i>**2, where v is what the generator makes of the state there. ``states`` is filled.
    """
    turns = np.empty(2 * len(angles))
    set_turns(turns, angles)
    for passed in range(len(scores)):
        here, position = len(scores) - 1 - passed, len(blocks) - passed
        for tile in range(len(carried) if passed else 0):
            carry(carried, tile, blocks, turns, position + 1, position, NO_GROUP)
        for row in range(carried.shape[1]):
            states[here, row] = carried[0, row, 0]
        for kind in range(len(signs)):
            squares = 0.0  # the state's own column adds nothing, as v is orthogonal to it
            for tile in range(len(carried) if scores[here, kind] else 0):
                overlaps = spread(0.0)
                for row in range(carried.shape[1]):
                    value = signs[kind, row] * states[here, sources[kind, row]]
                    overlaps = overlaps + spread(value) * load(carried, tile, row)
                squares += total(overlaps * overlaps)
            scores[here, kind] *= squares


@entry("f8[:, :, ::1](f8[::1], i8[:, ::1], f8[:, ::1], i8[::1])")
def to_the_end(angles: Any, blocks: Any, vectors: Any, positions: Any) -> Any:
    """Tiles of these vectors, each carried on from its own position. Those must not decrease."""
    rows, turns = vectors.shape[1], np.empty(2 * len(angles))
    tiles = new_tiles((len(vectors) + LANES - 1) // LANES, rows)
    set_turns(turns, angles)
    for index in range(len(vectors)):
        tile, lane = index // LANES, index % LANES
        for row in range(rows):
            if lane == 0:
                store(tiles, tile, row, spread(0.0))
            tiles[tile, row, lane] = vectors[index, row]
        full = lane == LANES - 1 or index == len(vectors) - 1
        end = len(blocks) if full else positions[index + 1]
        carry(tiles, tile, blocks, turns, positions[index], end, NO_GROUP)
    return tiles
