"""Samples or a histogram, checked and placed on a grid. Nothing is dropped."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import checks, labels
from .._base.arrays import Floats, float_dtype
from .._distributions.families.joint import most_dependent
from .._grid import Grid
from .._sources.base import Source
from . import frames

_OFF_A_POINT = 1e-4  # in spacings: how far rounding may have moved a discrete sample
_MOST_NAMED = 8  # columns in one message
_INVOLVED = 0.01  # a column's least weight in a combination that is constant, as a share of the top


class Samples(NamedTuple):
    """Finite numbers, with a row for each sample, and the names of a frame's columns."""

    values: Floats
    columns: tuple[str, ...] | None

    @classmethod
    def read(cls, data: Any, variables: int | None) -> "Samples":
        """``variables`` is None if any number of columns will do."""
        values, columns = frames.read(data)
        if values.size == 0:
            raise ValueError("data must not be empty, but has 0 samples. Pass at least one.")
        samples = cls(values[:, None] if values.ndim == 1 else values, columns)
        if samples.values.ndim != 2 or variables not in (None, samples.values.shape[1]):
            wanted = "(samples,)" if variables == 1 else f"(samples, {variables or 'variables'})"
            listed = f", with {samples.named(range(len(columns)))}" if columns else ""
            raise ValueError(
                f"data must have shape {wanted}, but has {values.shape}{listed}. "
                "Give each sample a row, with a column for each variable."
            )
        samples._check_finite()
        return samples

    def named(self, indices: Iterable[Any]) -> str:
        """Some columns, for a message."""
        names = [repr(self.columns[i]) if self.columns else str(i) for i in indices]
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        return f"column{'s' * (len(names) > 1)} {', '.join(names[:_MOST_NAMED])}{more}"

    def where(self, *indices: Any) -> str:
        """The same after "in", or nothing for a single column that has no name."""
        return f" in {self.named(indices)}" if self.columns or self.values.shape[1] > 1 else ""

    def _check_finite(self) -> None:
        tests = (np.isnan, np.isinf)
        missing, infinite = (int(test(self.values).any(axis=1).sum()) for test in tests)
        if missing or infinite:
            where = self.where(*np.flatnonzero(~np.isfinite(self.values).all(axis=0)))
            cure = "data[np.isfinite(data).all(axis=1)]" if where else "data[np.isfinite(data)]"
            if self.columns and not infinite:
                cure = "data.dropna() for pandas, or data.drop_nulls().drop_nans() for Polars"
            raise ValueError(
                f"data must be finite{where}, but of its {len(self.values)} samples {missing} are "
                f"NaN and {infinite} are infinite. Remove them first, as in {cure}."
            )

    def check_varies(self, discrete: Sequence[bool]) -> None:
        """Refuse a constant column for a continuous variable, whose scale would shrink to zero."""
        constant = np.flatnonzero((np.ptp(self.values, axis=0) == 0) & ~np.array(discrete))
        if len(constant):
            raise ValueError(
                f"data must vary for a continuous variable, but is constant{self.where(*constant)}"
                f", at {self.values[0, constant[0]]:g}. Leave out what is constant."
            )

    def check_full_rank(self) -> None:
        """Refuse columns that follow from others, as a joint density would be infinite there."""
        rows, variables = self.values.shape
        if rows <= variables:
            raise ValueError(
                f"data must have more samples than its {variables} variables for a joint "
                f"distribution, but has {rows}. Pass more rows, or fewer columns."
            )
        correlation = np.atleast_2d(np.corrcoef(self.values.T))
        if np.linalg.eigvalsh(correlation)[0] < 16 * variables * np.finfo(float_dtype()).eps:
            involved = self.named(most_dependent(correlation, _INVOLVED))
            raise ValueError(
                f"data must have no column that is a linear function of others, but one of "
                f"{involved} is, to within rounding. Leave one of them out."
            )


class Binned(NamedTuple):
    """Rows of indices of grid points, a column for each variable, and how often each row occurs."""

    indices: NDArray[np.intp]
    weights: Floats
    qubits: tuple[int, ...]

    @classmethod
    def of_samples(cls, samples: Samples, source: Source) -> "Binned":
        """Each sample counts for its nearest grid point."""
        columns = [each.astype(np.intp) for each in nearest(samples, source)]
        return cls(np.column_stack(columns), np.ones(len(samples.values)), source.qubits)

    @classmethod
    def of_histogram(cls, histogram: Any, source: Source) -> "Binned":
        shape = tuple(2**n for n in source.qubits)
        ordered = labels.in_order("histogram", histogram, source.grids, whole=True)
        counts = frames.numbers("histogram", ordered)
        if counts.shape not in (shape, (math.prod(shape),)):
            raise ValueError(
                f"histogram must have shape {shape}, an entry for each grid point, but has "
                f"{counts.shape}. Bin the samples on the grid, or pass them as data."
            )
        checks.check_weights("histogram", counts.ravel())
        return cls(np.argwhere(counts.reshape(shape)), counts[counts > 0], source.qubits)

    @property
    def size(self) -> float:
        """The number of samples; NaN if the weights are not whole counts."""
        return self.weights.sum() if (self.weights == np.round(self.weights)).all() else np.nan

    def counts(self, variables: Sequence[int]) -> Floats:
        """How much data belongs to each entry of the flat table of these variables."""
        shape = [2 ** self.qubits[i] for i in variables]
        flat = np.ravel_multi_index([self.indices[:, i] for i in variables], shape)
        return np.bincount(flat, self.weights, math.prod(shape)).astype(float)


def nearest(samples: Samples, source: Source) -> list[Floats]:
    """For each variable, the index of the grid point that is nearest to each sample."""
    parts = [part for part in source.parts for _ in part.grids]
    each = zip(samples.values.T, source.grids, source.discrete(), parts, strict=True)
    return [_nearest(*arguments, samples.where(i)) for i, arguments in enumerate(each)]


def _nearest(values: Floats, grid: Grid, discrete: bool, part: Source, where: str) -> Floats:
    discrete = discrete and grid.sampling == "point"  # a cell may hold many values
    size, position = 2.0**grid.n_qubits, grid._position(values)
    # A wrapped window runs on to where the first point comes round again.
    last = size if grid.tails == "wrap" and not discrete else size - 0.5
    outside = ~((position >= -0.5) & (position <= last))
    if outside.any() and part.goes_round():
        return np.floor(position + 0.5) % size
    if outside.any():
        ends = (
            float(grid._middle) + float(grid.spacing) * np.array([-size, 2 * last + 1 - size]) / 2
        )
        low, high = np.exp(ends) if grid.log else ends
        raise ValueError(
            f"data must lie in the window [{low:.6g}, {high:.6g}]{where}, but {outside.sum()} of "
            f"its {len(values)} samples are outside; the data run from {values.min():.6g} to "
            f"{values.max():.6g}. Widen the grid, or remove those samples yourself."
        )
    index = np.minimum(np.floor(position + 0.5), np.floor(last)) % size
    if discrete and (between := abs(position - index) > _OFF_A_POINT).any():
        raise ValueError(
            "data must be points of the grid, such as its integers, for a discrete distribution, "
            f"but {between.sum()} of its {len(values)} samples{where} are not. Round them, or fit "
            "a continuous family."
        )
    return index


def check_possible(impossible: float, total: float, where: str) -> None:
    """Refuse samples to which the first distribution gives no probability."""
    if impossible:
        raise ValueError(
            f"data must be possible under initial{where}, but {impossible:g} of {total:g} samples "
            "have probability zero. Choose a family whose support covers them."
        )
