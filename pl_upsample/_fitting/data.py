"""Samples or a histogram, as counts on a grid. Nothing is dropped."""

from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from .._base import checks, tensors
from .._base.arrays import Floats
from .._grid import Grid
from .._tables.variables import Factor, axes_of


def count(data: Any, histogram: Any, parts: list[Factor]) -> Floats:
    """How much data belongs to each entry of the flat table."""
    axes = [(axis, p.distribution._is_discrete()) for p in parts for axis in axes_of(p.grid)]
    shape = tuple(2**axis.n_qubits for axis, _ in axes)
    if (data is None) == (histogram is None):
        raise ValueError(
            "exactly one of data and histogram must be given. "
            "Pass samples as data, or data=None and histogram=counts."
        )
    if histogram is not None:
        counts = _numbers("histogram", histogram)
        if counts.shape not in (shape, (np.prod(shape),)):
            raise ValueError(
                f"histogram must have shape {shape}, an entry for each grid point, but has "
                f"{counts.shape}. Bin the samples on the grid, or pass them as data."
            )
        checks.check_weights("histogram", counts.ravel())
        return counts.ravel()

    samples = _samples(data, len(axes))
    indices = [_nearest(column, *axis) for column, axis in zip(samples.T, axes, strict=True)]
    flat = np.ravel_multi_index(indices, shape)
    return np.bincount(flat, minlength=int(np.prod(shape))).astype(float)


def _numbers(name: str, values: Any) -> Floats:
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


def _samples(data: Any, variables: int) -> Floats:
    samples = _numbers("data", data)
    if samples.size == 0:
        raise ValueError("data must not be empty, but has 0 samples. Pass at least one.")
    samples = samples[:, None] if samples.ndim == 1 else samples
    if samples.ndim != 2 or samples.shape[1] != variables:
        wanted = "(samples,)" if variables == 1 else f"(samples, {variables})"
        raise ValueError(
            f"data must have shape {wanted}, but has {np.shape(data)}. "
            "Give each sample a row, with a column for each grid."
        )
    missing, infinite = (int(test(samples).any(axis=1).sum()) for test in (np.isnan, np.isinf))
    if missing or infinite:
        raise ValueError(
            f"data must be finite, but of its {len(samples)} samples {missing} are NaN and "
            f"{infinite} are infinite. Remove them first, as in data[np.isfinite(data)]."
        )
    return samples


def _nearest(values: Floats, grid: Grid, discrete: bool) -> NDArray[np.intp]:
    """The index of the grid point nearest to each value."""
    discrete = discrete and grid.sampling == "point"  # a cell may hold many integers
    size, spacing = 2**grid.n_qubits, float(grid.spacing)
    first = float(grid.center) + float(grid.width) * (float(grid.zeta) - 1) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        position = ((np.log(values) if grid.log else values) - first) / spacing
    # A wrapped window runs on to where the first point comes round again.
    last = size if grid.tails == "wrap" and not discrete else size - 0.5
    outside = ~((position >= -0.5) & (position <= last))
    if outside.any():
        low, high = (np.exp if grid.log else np.array)(
            [first - spacing / 2, first + last * spacing]
        )
        raise ValueError(
            f"data must lie in the window [{low:.6g}, {high:.6g}], but {outside.sum()} of its "
            f"{len(values)} samples are outside; the data run from {values.min():.6g} to "
            f"{values.max():.6g}. Widen the grid, or remove those samples yourself."
        )
    index = np.minimum(np.floor(position + 0.5), np.floor(last)).astype(np.intp) % size
    between = (abs(position - index) > 1e-6) | (values != np.round(values))
    if discrete and between.any():
        raise ValueError(
            f"data must be integers on the grid for a discrete distribution, but {between.sum()} "
            f"of its {len(values)} samples are not. Round them, or fit a continuous family."
        )
    return index
