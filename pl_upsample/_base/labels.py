"""Counts that come with labels, as an array in the order of the basis states.

They are a mapping, such as a ``Counter`` or the result of ``qp.counts``, or a pandas object. A
label of bits names a basis state. A number is a value of the variable if there is a grid, and else
the index of a basis state. Several variables have a tuple of numbers. pandas is never imported.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from . import checks, grid_warnings, limits, tensors, tracing
from .arrays import Floats
from .bare_grid import BareGrid

_OF_VALUE_COUNTS = ("count", "proportion")  # the names that pandas gives the result
_OFF_A_POINT = 1e-3  # in spacings: how far rounding may have moved a label
_BY_POSITION = "To take the entries in the order that they have, pass them as an array."


def in_order(name: str, table: Any, grids: Sequence[BareGrid] = (), whole: bool = False) -> Any:
    """The table with each entry where its label says; anything without labels as it is.

    A pandas object whose labels ascend is taken by position, unless it must be ``whole``, with an
    entry for each grid point, and is too short for that.
    """
    if isinstance(table, Mapping):
        return _placed(name, list(table), list(table.values()), grids)
    if not hasattr(table, "sort_index"):
        return table
    if table.ndim == 1:
        return _of_series(name, table, grids, whole)
    shape = tuple(2**grid.n_qubits for grid in grids)
    ascending = all(axis.is_monotonic_increasing for axis in table.axes)
    short = whole and len(grids) == 2 and table.shape != shape
    if ascending and not short and not _are_bits(table.columns):
        return table
    if len(grids) == 2:
        return _placed(name, list((flat := table.stack()).index), flat.to_numpy(), grids)
    return np.array(
        [_of_series(name, row.rename(None), grids, whole) for _, row in table.iterrows()]
    )


def check_same_order(name: str, matrix: Any, other: str, vector: Any) -> None:
    """Refuse two pandas objects that list the same labels in different orders."""
    if hasattr(matrix, "sort_index") and hasattr(vector, "sort_index"):
        own = list(vector.axes[-1])
        if any(set(axis) == set(own) and list(axis) != own for axis in matrix.axes):
            raise ValueError(
                f"{name} must have its labels in the order of {other}'s, but has them in another. "
                f"Pass {name}.loc[{other}.index, {other}.index]."
            )


def _of_series(name: str, series: Any, grids: Sequence[BareGrid], whole: bool) -> Any:
    index, counted = series.index, series.name in _OF_VALUE_COUNTS
    size = 2 ** sum(grid.n_qubits for grid in grids)
    if _are_bits(index):
        return _placed(name, list(index), series.to_numpy(), grids)
    levels = getattr(index, "levels", [index])
    kinds = {getattr(level, "categories", level).dtype.kind for level in levels}
    if not kinds <= set("biuf"):
        return _with_other_labels(name, series, counted)
    if index.is_monotonic_increasing and not (whole and len(series) < size):
        if counted and index.dtype.kind in "iu" and len(set(np.diff(index))) > 1:
            grid_warnings.warn(
                f"{name} has labels in order, so it is loaded entry by entry, but they skip some "
                "values. To put each count at its label, pass it through dict()."
            )
        return series
    if not counted and series.name is not None and index.names == [None] and kinds <= set("iu"):
        raise ValueError(
            f"{name} must have labels that say where its entries belong, but is the column "
            f"{series.name!r}, whose labels may be mere row numbers. To use them, pass it through "
            f"dict(). {_BY_POSITION}"
        )
    return _placed(name, list(index), series.to_numpy(), grids)


def _with_other_labels(name: str, series: Any, counted: bool) -> Any:
    """Bins and ranked categories have an order of their own. Names and dates name no state."""
    index = series.index
    if index.is_monotonic_increasing:
        return series
    if index.dtype.name == "interval" or getattr(index, "ordered", False):
        return series.sort_index()
    if counted:
        raise ValueError(
            f"{name} must have labels that say where its entries belong, but is sorted by count "
            f"and has labels such as {index[0]!r}. Put it in order with .sort_index() or "
            f".reindex(...), and pass its .to_numpy()."
        )
    return series


def _are_bits(labels: Any) -> bool:
    if not len(labels) or not all(isinstance(each, str) for each in labels):
        return False
    return len(set(map(len, labels))) == 1 and set() < set("".join(labels)) <= set("01")


def _placed(name: str, labels: list[Any], entries: Any, grids: Sequence[BareGrid]) -> Any:
    if tracing.is_traced(entries) or any(map(tensors.is_differentiated, entries)):
        raise TypeError(f"{name} must be an array to be differentiated, but has labels. Stack it.")
    weights = checks.real(name, [*map(tensors.to_numpy, entries)], ndims=(1,))
    checks.check_weights(name, weights)
    n_qubits = sum(grid.n_qubits for grid in grids)
    limits.check_table_size(n_qubits)
    if _are_bits(labels):
        if grids and len(labels[0]) != n_qubits:
            raise ValueError(
                f"{name} must have keys of {n_qubits} bits, but has {labels[0]!r}. "
                "Use qp.counts(wires=...) on the grid's wires."
            )
        limits.check_table_size(n_qubits := len(labels[0]))
        return np.bincount([int(each, 2) for each in labels], weights, 2**n_qubits)
    values = _numbers(name, labels, max(len(grids), 1))
    if grids:
        return np.bincount(_states_on(name, values, grids), weights, 2**n_qubits)
    if (bad := (values < 0) | (values != np.round(values))).any():
        raise ValueError(
            f"{name} must have labels that are basis states, 0, 1, 2 and so on, but has "
            f"{values[bad][0]:g}. Map its labels to those. {_BY_POSITION}"
        )
    limits.check_table_size(int(values.max()).bit_length())
    return np.bincount(values[:, 0].astype(int), weights)


def _numbers(name: str, labels: list[Any], variables: int) -> Floats:
    """A row for each label."""
    rows = [each if isinstance(each, tuple) else (each,) for each in labels]
    for label, row in zip(labels, rows, strict=True):
        if len(row) != variables or not all(
            isinstance(each, Real | np.bool_) and np.isfinite(float(each)) for each in row
        ):
            wanted = "finite numbers" if variables == 1 else f"tuples of {variables} numbers"
            raise ValueError(
                f"{name} must have keys of equally many bits, or {wanted}, but has {label!r}. "
                f"{_BY_POSITION}"
            )
    return np.array(rows, dtype=float)


def _states_on(name: str, values: Floats, grids: Sequence[BareGrid]) -> Any:
    """The basis state of the point that each row of values is, or of the cell that it lies in."""
    indices = []
    for column, grid in zip(values.T, grids, strict=True):
        index = np.floor((position := grid._position(column)) + 0.5)
        near = grid.sampling == "cell" or abs(position - index) <= _OFF_A_POINT
        if (bad := ~(near & (index >= 0) & (index < 2**grid.n_qubits))).any():
            raise ValueError(
                f"{name} must have labels that are values on {grid}, but has {column[bad][0]:g}. "
                f"Choose a grid that has them all. {_BY_POSITION}"
            )
        if set(column) == set(range(2**grid.n_qubits)) and (index != column).any():
            raise ValueError(
                f"{name} must have labels with one meaning, but they may be values on {grid} or "
                f"the indices of its points. Use grid.points as labels. {_BY_POSITION}"
            )
        indices.append(index.astype(int))
    return np.ravel_multi_index(indices, [2**grid.n_qubits for grid in grids])
