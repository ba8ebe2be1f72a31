"""A fit's parameters as lines of text, under the names of the data's columns."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .parameters import by_column

_MOST_ENTRIES = 24  # of one parameter
_BY_VARIABLE = ("mean", "cov", "factor", "loc", "covariance_matrix")  # whose axes count variables
_TRIANGULAR = ("cov", "factor", "covariance_matrix")


def lines(
    parameters: dict[str, Any], errors: dict[str, Any], columns: Sequence[str] | None
) -> list[str]:
    """One for each number, with its standard error."""
    rows = [row for name in parameters for row in _rows(name, parameters, errors, columns)]
    width = max(len(label) for label, _ in rows)
    return [f"  {label:{width}} {text}" for label, text in rows]


def _rows(
    name: str, parameters: dict[str, Any], errors: dict[str, Any], columns: Sequence[str] | None
) -> Iterator[tuple[str, str]]:
    values, field = np.asarray(parameters[name]), name.rpartition(".")[2]
    label = by_column(name, columns)
    if columns:
        label = re.sub(r"(?<=noises\[)\d+", lambda found: columns[int(found[0])], label)
    names = columns if field in _BY_VARIABLE else None
    indices = [i for i in np.ndindex(values.shape) if field not in _TRIANGULAR or i[0] >= i[-1]]
    for index in indices[:_MOST_ENTRIES]:
        place = "".join(f"[{names[i] if names else i}]" for i in index)
        yield label + place, f"{values[index]:11.5g} +- {errors[name][index]:.2g}"
    if len(indices) > _MOST_ENTRIES:
        yield "...", f"and {len(indices) - _MOST_ENTRIES} more, in parameters[{name!r}]"
