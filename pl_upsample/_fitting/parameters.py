"""A distribution's trainable parameters as one unconstrained vector."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logit

from .._base.arrays import Floats
from .._base.checks import POSITIVE, UNIT, WEIGHT, Rule
from .._circuits.product import spans
from .._distributions.base import Distribution, rules_of
from .._distributions.families.joint import COVARIANCE, MultivariateNormal
from .._distributions.families.location_scale import LocationScale
from .._distributions.families.lognormal import LogNormal
from .._grid import Grid
from .foreign import EDGE, Rebuilt, built, trainable

_INSIDE = 1e-6  # how far inside its range a weight or probability of 0 or 1 starts


class _Map(NamedTuple):
    """From a parameter to free numbers and back, and the most that each should move in a step."""

    free: Callable[[Floats], Floats]
    value: Callable[[jax.Array, jax.Array], jax.Array]  # takes the parameter's first value too
    cap: Any


def _logits(weights: Floats) -> Floats:
    logs = np.log(np.maximum(weights / weights.sum(), _INSIDE))
    return logs[:-1] - logs[-1]


def _as_it_is(free: jax.Array, _: jax.Array) -> jax.Array:
    return free


def _covariance(free: jax.Array, first: jax.Array) -> jax.Array:
    """From a triangular factor with a logarithmic diagonal, relative to the first covariance's."""
    factor = jnp.zeros(first.shape).at[np.tril_indices(len(first))].set(free)
    factor = jnp.tril(factor, -1) + jnp.diag(jnp.exp(jnp.diag(factor)))
    factor = jnp.linalg.cholesky(first) @ factor
    return factor @ factor.T


_MAPS = {
    POSITIVE: _Map(np.log, lambda free, _: jnp.exp(free), 1.0),
    UNIT: _Map(
        lambda p: logit(np.clip(p, _INSIDE, 1 - _INSIDE)), lambda free, _: jax.nn.sigmoid(free), 2.0
    ),
    WEIGHT: _Map(_logits, lambda free, _: jax.nn.softmax(jnp.append(free, 0)), 1.0),
}


def _map_for(rule: Rule, value: Floats, periods: Floats | None) -> _Map:
    if rule is COVARIANCE:
        rows, columns = np.tril_indices(len(value))
        return _Map(
            lambda _: np.zeros(len(rows)), _covariance, np.where(rows == columns, 1, np.inf)
        )
    return _MAPS.get(rule, _Map(np.array, _as_it_is, np.inf if periods is None else periods / 4))


class _Entry(NamedTuple):
    name: str
    leaf: int
    value: Callable[[jax.Array, jax.Array], jax.Array]
    span: tuple[int, int]


class Packing(NamedTuple):
    """Where each trained parameter lies in the vector. It holds no values, so fits can share it."""

    structure: Any
    entries: tuple[_Entry, ...]

    def values(self, free: jax.Array, leaves: list[Any]) -> dict[str, jax.Array]:
        """The trained parameters by name. ``leaves`` are those of the initial distribution."""
        return {
            name: value(free[slice(*span)], leaves[leaf]).reshape(np.shape(leaves[leaf]))
            for name, leaf, value, span in self.entries
        }

    def distribution(self, values: dict[str, Any], leaves: list[Any]) -> Any:
        """The distribution with these values for its trained parameters."""
        new = {entry.leaf: values[entry.name] for entry in self.entries}
        leaves = [new.get(*each) for each in enumerate(leaves)]
        return built(jax.tree.unflatten(self.structure, leaves))


@dataclasses.dataclass(frozen=True)
class _Slot:
    name: str
    leaf: int
    start: Floats
    map: _Map
    axes: tuple[Grid, ...]  # for a location, the grids that it lies on


class Parameters:
    """Converts between a distribution (or a tuple of them) and the vector of its free numbers."""

    def __init__(
        self,
        initial: Any,
        grids: tuple[Grid, ...],
        frozen: str | Iterable[str],
        foreign: bool,
        counts: Floats,
    ) -> None:
        tree, slots = initial, list(_slots(initial, grids, counts))
        if foreign or not slots:
            slots = list(_slots(tree := trainable(initial), grids, counts))
        if not slots:
            slots = list(_slots(tree := trainable(initial, edges=True), grids, counts))
        self.leaves, structure = jax.tree.flatten(tree)
        names = [frozen] if isinstance(frozen, str) else list(frozen)
        for name in names:
            if not any(_matches(slot.name, name) for slot in slots):
                raise ValueError(
                    f"frozen must name parameters, but has {name!r}. "
                    f"Choose from {', '.join(slot.name for slot in slots)}."
                )
        self._slots = [
            slot
            for slot in slots
            if np.size(slot.map.free(slot.start)) and not any(_matches(slot.name, n) for n in names)
        ]
        if not self._slots:
            raise ValueError(
                "initial must have a parameter to train, but has none. Freeze fewer, and use a "
                "built-in family, NumPyro, Distrax or Density(log_pdf, *params) in place of SciPy."
            )
        starts = [np.ravel(slot.map.free(slot.start)) for slot in self._slots]
        self._spans = spans([len(start) for start in starts])
        entries = [
            _Entry(slot.name, slot.leaf, slot.map.value, (span.start, span.stop))
            for slot, span in zip(self._slots, self._spans, strict=True)
        ]
        self.packing = Packing(structure, tuple(entries))
        self.start: Floats = np.concatenate(starts)
        self.caps: Floats = np.concatenate(
            [np.broadcast_to(s.map.cap, len(v)) for s, v in zip(self._slots, starts, strict=True)]
        )

    @property
    def dimensionless(self) -> Any:
        """Which free numbers are logarithms, logits or ratios, and so have no unit."""
        sizes = [span.stop - span.start for span in self._spans]
        return np.repeat([slot.map.free is not np.array for slot in self._slots], sizes)

    def in_window(self, free: Floats) -> Floats:
        """The same table, with each location on a wrapped grid moved into its window."""
        free = free.copy()
        for slot, span in zip(self._slots, self._spans, strict=True):
            for index, axis in enumerate(slot.axes, span.start):
                if axis.tails == "wrap":
                    width = float(axis.width)
                    free[index] -= width * np.round((free[index] - float(axis.center)) / width)
        return free


def _matches(path: str, name: str) -> bool:
    """A name stands for a whole path, for its start, or for its last field."""
    return path == name or path.startswith((f"{name}.", f"{name}[")) or path.endswith(f".{name}")


def _slots(initial: Any, axes: tuple[Grid, ...], counts: Floats) -> Iterator[_Slot]:
    for index, (path, leaf) in enumerate(jax.tree.flatten_with_path(initial)[0]):
        owner, field = _owner(initial, path)
        rule = (dict(owner.rules) if isinstance(owner, Rebuilt) else rules_of(owner)).get(field)
        if rule is None or not jnp.issubdtype(jnp.result_type(leaf), jnp.floating):
            continue
        own = (axes[path[0].idx],) if isinstance(initial, tuple) else axes
        shifts = isinstance(owner, LocationScale | MultivariateNormal) or (
            isinstance(owner, LogNormal) and own[0].log
        )
        own = own if shifts and field in ("mu", "mean") else ()
        periods = np.array([float(axis.width) for axis in own]) if own else None
        start = np.asarray(leaf, dtype=float)
        if rule is EDGE:
            start = _first_edge(
                field, axes, path[0].idx if isinstance(initial, tuple) else 0, counts
            )
        name = jax.tree_util.keystr(path)
        name = re.sub(r"\.arguments\['(\w+)'\]", r".\1", name).removeprefix(".")
        yield _Slot(name, index, start, _map_for(rule, start, periods), own)


def _first_edge(field: str, axes: tuple[Grid, ...], axis: int, counts: Floats) -> Floats:
    """A point in the outermost cell with data. The likelihood is highest somewhere in that cell."""
    if (grid := axes[axis]).sampling != "cell":
        raise ValueError(
            "grid must have cells to train the edges of a support, which have no slope on a grid "
            'of points. Make it with sampling="cell".'
        )
    table = np.moveaxis(counts.reshape([2**each.n_qubits for each in axes]), axis, 0)
    occupied = np.flatnonzero(table.reshape(len(table), -1).any(axis=1))
    position = occupied[0] - 0.25 if field == "low" else occupied[-1] + 0.25
    x = float(grid._middle) + float(grid.spacing) * (position - (len(table) - 1) / 2)
    return np.asarray(np.exp(x) if grid.log else x)


def _owner(node: Any, path: Any) -> tuple[Distribution | Rebuilt, str]:
    """The innermost distribution on the way to a leaf, and its field that holds the leaf."""
    while not isinstance(node, Distribution | Rebuilt):
        node, path = node[path[0].idx], path[1:]
    if isinstance(node, Rebuilt):
        inner = node.arguments[field := path[1].key]
        return _owner(inner, path[2:]) if isinstance(inner, Rebuilt) else (node, field)
    field = path[0].name
    return _owner(getattr(node, field), path[1:]) if field == "components" else (node, field)
