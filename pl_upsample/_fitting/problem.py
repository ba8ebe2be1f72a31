"""From the arguments of ``fit`` to a loss: read the data, choose a grid, and choose a route."""

from typing import Any, NamedTuple

import numpy as np

from .._base import limits, tensors
from .._distributions.combined.conditional import Conditional
from .._distributions.combined.mixture import as_joint
from .._distributions.families.user_function import UserFunction
from .._distributions.interop.recognise import as_distribution, entries_of
from .._grid import Grid
from .._sources.base import Source
from .._sources.convert import source_of
from . import default_grid, routes
from .data import Binned, Samples, nearest
from .density import MOST_UNNORMALISED, OfDensity
from .parameters import Choice
from .routes import Circuits, Route
from .start import roughly_fitted

_MOST_THROUGH_A_TABLE = 3  # variables of a joint distribution that is given no grid


class Problem(NamedTuple):
    """A fit that is ready to run. A classical one may leave its grid until it has ended."""

    route: Route
    grid: Any
    samples: Samples | None
    size: float  # the number of samples

    @property
    def is_classical(self) -> bool:
        return isinstance(self.route.loss, OfDensity)

    def grid_for(self, fitted: Any) -> Any:
        if self.grid is None and self.samples is not None:
            return default_grid.for_joint(fitted, self.samples)[0]
        return self.grid


def posed(
    initial: Any, data: Any, histogram: Any, grid: Any, choice: Choice, how: Circuits
) -> Problem:
    """``data`` or ``histogram`` is None, and ``grid`` may be."""
    if (data is None) == (histogram is None):
        raise ValueError(
            "exactly one of data and histogram must be given. "
            "Pass samples as data, or data=None and histogram=counts."
        )
    if entries := entries_of(initial):
        initial = tuple(e if isinstance(e, Conditional) else as_distribution(e) for e in entries)
    else:
        initial = as_distribution(initial, "initial")
    initial, grid = tensors.as_constants((initial, grid), "fit")
    if grid is None and histogram is not None:
        raise ValueError(
            "grid must be given with a histogram, to say where its counts lie, but is None. Pass "
            "the grid, or pass the samples as data."
        )
    if grid is None:
        return _without_a_grid(initial, data, choice, how)
    source = _source(initial, grid)
    if histogram is not None:
        limits.check_table_size(source.n_qubits)
        counts = Binned.of_histogram(histogram, source)
        route = routes.through_circuits(initial, source, grid, counts, lambda _: "", choice, how)
        return Problem(route, grid, None, counts.size)

    samples = Samples.read(data, len(source.grids))
    choice, is_joint = choice._replace(columns=samples.columns), _is_joint(initial, samples)
    if min(samples.values.shape) > 1:
        samples.check_varies(source.discrete())
    if not (is_joint and routes.has_no_table(source)):
        return _on_a_grid(initial, grid, samples, choice, how)
    if how.asked_for and source.n_qubits <= limits.MAX_TABLE_QUBITS:
        return _on_a_grid(initial, grid, samples, choice, how)
    nearest(samples, source)  # the result is to be loaded on this grid, so it must hold the data
    samples.check_full_rank()
    return _classical(initial, grid, samples, choice, how)


def _source(initial: Any, grid: Any) -> Source:
    source = source_of(initial, grid)
    if source.batch_shape():
        raise ValueError("initial must be one distribution, but is a batch. Fit each in turn.")
    return source


def _is_joint(initial: Any, samples: Samples) -> bool:
    return not isinstance(initial, tuple) and samples.values.shape[1] > 1


def _on_a_grid(initial: Any, grid: Any, samples: Samples, choice: Choice, how: Circuits) -> Problem:
    binned = Binned.of_samples(samples, source := source_of(initial, grid))
    route = routes.through_circuits(initial, source, grid, binned, samples.where, choice, how)
    return Problem(route, grid, samples, binned.size)


def _classical(initial: Any, grid: Any, samples: Samples, choice: Choice, how: Circuits) -> Problem:
    if how.asked_for:
        raise ValueError(
            f"{' and '.join(how.asked_for)} must be left unset for a joint distribution of over "
            f"{limits.MAX_TABLE_QUBITS} qubits, which is fitted by its density, with no circuit. "
            "Fit without, and then compress the result; or write the model with Conditional."
        )
    route = routes.by_density(initial, samples, tuple(grid or ()), choice)
    return Problem(route, grid, samples, len(samples.values))


def _without_a_grid(initial: Any, data: Any, choice: Choice, how: Circuits) -> Problem:
    samples = Samples.read(data, _variables(initial))
    values, choice = samples.values, choice._replace(columns=samples.columns)
    # Any grid tells which variables are discrete. A parent must have values that occur.
    ends = tuple(Grid.between(x.min(), x.min() + (np.ptp(x) or 1), 1) for x in values.T)
    discrete = _source(initial, ends).discrete()
    samples.check_varies(discrete)
    if _is_joint(initial, samples) or (not isinstance(initial, tuple) and initial._dimension()):
        return _joint_without_a_grid(initial, samples, choice, how)

    entries = initial if isinstance(initial, tuple) else (initial,)
    pairs = zip(entries, discrete, strict=True)
    needed = [not (counted and default_grid.has_few_values(e, values)) for e, counted in pairs]
    initial = roughly_fitted(initial, values, choice, needed) if any(needed) else initial
    if isinstance(initial, tuple):
        initial = tuple(e if isinstance(e, Conditional) else as_distribution(e) for e in initial)
        grid: Any = default_grid.for_entries(initial, samples, discrete)
    else:
        (grid,) = default_grid.for_entries(
            (initial := as_distribution(initial),), samples, discrete
        )
    return _on_a_grid(initial, grid, samples, choice, how)


def _variables(initial: Any) -> int | None:
    """None for a user's function, which takes as many as it is given."""
    if isinstance(initial, tuple):
        return len(initial)
    if all(isinstance(part, UserFunction) for _, part in initial._parts()):
        return None
    return max(part._dimension() or 1 for _, part in initial._parts())


def _joint_without_a_grid(initial: Any, samples: Samples, choice: Choice, how: Circuits) -> Problem:
    samples.check_full_rank()
    size = samples.values.shape[1]
    needs_a_table = bool(how.asked_for) or not as_joint(initial, size)._is_normalised()
    if size <= (MOST_UNNORMALISED if needs_a_table else _MOST_THROUGH_A_TABLE):
        rough = as_distribution(roughly_fitted(initial, samples.values, choice, [True]))
        grids, is_fine = default_grid.for_joint(rough, samples)
        if is_fine or needs_a_table:
            return _on_a_grid(rough, grids, samples, choice, how)
    return _classical(initial, None, samples, choice, how)
