"""Samples or a histogram, as counts on a grid. Nothing is dropped."""

from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from .._base import checks, labels, tensors
from .._base.arrays import Floats
from .._grid import Grid
from .._sources.base import Source

_OFF_A_POINT = 1e-4  # in spacings: how far rounding may have moved a discrete sample


def count(data: Any, histogram: Any, source: Source) -> Floats:
    """How much data belongs to each entry of the flat table."""
    axes = [(grid, part) for part in source.parts for grid in part.grids]
    shape = tuple(2**n for n in source.qubits)
    if (data is None) == (histogram is None):
        raise ValueError(
            "exactly one of data and histogram must be given. "
            "Pass samples as data, or data=None and histogram=counts."
        )
    if histogram is not None:
        counts = _numbers(
            "histogram", labels.in_order("histogram", histogram, source.grids, whole=True)
        )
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


def _nearest(values: Floats, grid: Grid, part: Source) -> NDArray[np.intp]:
    """The index of the grid point nearest to each value."""
    discrete = not part.is_continuous and grid.sampling == "point"  # a cell may hold many
    size, position = 2**grid.n_qubits, grid._position(values)
    # A wrapped window runs on to where the first point comes round again.
    last = size if grid.tails == "wrap" and not discrete else size - 0.5
    outside = ~((position >= -0.5) & (position <= last))
    if outside.any() and part.goes_round():
        return np.floor(position + 0.5).astype(np.intp) % size
    if outside.any():
        ends = (
            float(grid._middle) + float(grid.spacing) * np.array([-size, 2 * last + 1 - size]) / 2
        )
        low, high = np.exp(ends) if grid.log else ends
        raise ValueError(
            f"data must lie in the window [{low:.6g}, {high:.6g}], but {outside.sum()} of its "
            f"{len(values)} samples are outside; the data run from {values.min():.6g} to "
            f"{values.max():.6g}. Widen the grid, or remove those samples yourself."
        )
    index = np.minimum(np.floor(position + 0.5), np.floor(last)).astype(np.intp) % size
    if discrete and (between := abs(position - index) > _OFF_A_POINT).any():
        raise ValueError(
            "data must be points of the grid, such as its integers, for a discrete distribution, "
            f"but {between.sum()} of its {len(values)} samples are not. Round them, or fit a "
            "continuous family."
        )
    return index
