"""Inner products of tiles, and the Cholesky factor of the matrix that they make.

Entry (i, j) of a matrix is ``matrix[j // LANES, i, j % LANES]``. Only the upper triangle is used.
Working on tiles saves copying them into the order that BLAS and LAPACK need.
"""

import math
from typing import Any

from .cache import inner
from .lanes import LANES, load, spread, spread_from, store, total


@inner
def _products(matrix: Any, tiles: Any, left: int, right: int, rows: int) -> None:
    """Set an 8 x 8 square of the matrix to the inner products of two tiles' first rows."""
    for lane in range(0, LANES, 4):  # four sums at a time fit in any processor's registers
        a = b = c = d = spread(0.0)
        for row in range(rows):
            values = load(tiles, right, row)
            a = a + values * spread_from(tiles, left, row, lane)
            b = b + values * spread_from(tiles, left, row, lane + 1)
            c = c + values * spread_from(tiles, left, row, lane + 2)
            d = d + values * spread_from(tiles, left, row, lane + 3)
        top = LANES * left + lane
        store(matrix, right, top, a)
        store(matrix, right, top + 1, b)
        store(matrix, right, top + 2, c)
        store(matrix, right, top + 3, d)


@inner
def set_gram(gram: Any, columns: Any, count: int) -> None:
    """For ``count`` tiles [J, R], where J has a column for each row of ``gram``: [J'J, J'R]."""
    for left in range(gram.shape[1] // LANES):
        for right in range(left, count):
            _products(gram, columns, left, right, columns.shape[1])


@inner
def factorise(factor: Any, gram: Any, damping: float, count: int) -> None:
    """From [J'J, J'R], find [U, U'^-1 J'R], where U is upper triangular and U'U = J'J + damping."""
    for left in range(gram.shape[1] // LANES):
        top = LANES * left
        for right in range(left, count):
            _products(factor, factor, left, right, top)  # what the rows above account for
        for lane in range(LANES):
            row = top + lane
            pivot = gram[left, row, lane] - factor[left, row, lane] + damping
            for above in range(top, row):
                pivot -= factor[left, above, lane] * factor[left, above, lane]
            root = math.sqrt(max(pivot, damping))  # only rounding can make it less
            scale = spread(1 / root)
            for right in range(left, count):
                values = load(gram, right, row) - load(factor, right, row)
                for above in range(top, row):
                    share = spread_from(factor, left, above, lane)
                    values = values - share * load(factor, right, above)
                store(factor, right, row, values * scale)
            factor[left, row, lane] = root


@inner
def solve(step: Any, factor: Any, columns: Any, right: Any, which: int) -> None:
    """Set ``step``, of one row a tile, to (J'J + damping)^-1 J' ``right[which, :, 0]``."""
    count = len(step)
    for tile in range(count):  # U'y = J'r, from the top
        rest = spread(0.0)
        for row in range(columns.shape[1]):
            rest = rest + load(columns, tile, row) * spread_from(right, which, row, 0)
        for row in range(LANES * tile):
            rest = rest - load(factor, tile, row) * spread_from(step, row // LANES, 0, row % LANES)
        store(step, tile, 0, rest)
        for lane in range(LANES):
            row = LANES * tile + lane
            step[tile, 0, lane] /= factor[tile, row, lane]
            for later in range(lane + 1, LANES):
                step[tile, 0, later] -= factor[tile, row, later] * step[tile, 0, lane]
    for row in range(LANES * count - 1, -1, -1):  # U step = y, from the bottom
        own, lane, known = row // LANES, row % LANES, spread(0.0)
        for tile in range(own + 1, count):
            known = known + load(factor, tile, row) * load(step, tile, 0)
        value = step[own, 0, lane] - total(known)
        for later in range(lane + 1, LANES):
            value -= factor[own, row, later] * step[own, 0, later]
        step[own, 0, lane] = value / factor[own, row, lane]
