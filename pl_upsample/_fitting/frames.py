"""Read the numbers and the names of a table of data. pandas and Polars are never imported."""

import datetime
from typing import Any

import jax
import numpy as np

from .._base import checks, tensors
from .._base.arrays import Floats

_TIMES = (datetime.date, datetime.time, datetime.timedelta)


def read(data: Any) -> tuple[Floats, tuple[str, ...] | None]:
    """Floats, with NaN for every kind of missing value, and the columns' names if it has any."""
    if hasattr(data, "collect_schema") and not hasattr(data, "shape"):
        raise TypeError("data must hold its values, but is a lazy frame. Pass data.collect().")
    if not hasattr(data, "columns"):
        if isinstance(name := getattr(data, "name", None), str) and name:
            return _column(name, data), (name,)
        return numbers("data", data), None
    labels = list(data.columns)
    columns = [data.iloc[:, i] if hasattr(data, "iloc") else data[n] for i, n in enumerate(labels)]
    names = tuple(map(str, labels))
    values = np.array([*map(_column, names, columns)]).T
    return values, None if labels == [*range(len(labels))] else names


def _column(name: str, column: Any) -> Floats:
    values = np.asarray(column)
    entries = values if values.dtype.kind in "OSU" else ()
    timed = values.dtype.kind in "mM" or any(
        isinstance(each, _TIMES) or hasattr(each, "to_timestamp") for each in entries
    )
    if timed:
        raise TypeError(
            f"data must be real numbers, but column {name!r} holds dates or times. Leave that "
            "column out."
        )
    try:
        return numbers("data", column)
    except TypeError as error:
        words = [each for each in entries if isinstance(each, str) and not _is_number(each)]
        held = f"text, such as {str(words[0])!r}" if words else f"values of type {values.dtype}"
        raise TypeError(
            f"data must be real numbers, but column {name!r} holds {held}. Leave that column out, "
            "convert it, or number its categories from 0."
        ) from error


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def numbers(name: str, values: Any) -> Floats:
    """Floats, with NaN for every kind of missing value."""
    if isinstance(values, jax.core.Tracer):
        raise TypeError(
            f"{name} must be known, but is traced. Call fit outside jax.jit and jax.grad."
        )
    values = tensors.as_constants(values, "fit") if tensors.library_of(values) else values
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    checks.unmasked(name, values)  # rows in a list
    try:
        if np.asarray(values).dtype.kind in "cmMSU":
            raise TypeError("it holds complex numbers, dates or text")
        if hasattr(values, "to_numpy") and hasattr(values, "isna"):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be real numbers, but {error}. Convert it first.") from error
