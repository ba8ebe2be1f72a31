"""The inner loops of the search, compiled by Numba. They are imported when first needed.

They work on *tiles*. A tile holds eight columns of a matrix, so that one vector instruction acts on
a row of it, and an array of tiles has the axes (tile, row, lane). Nothing here checks an index.
"""
