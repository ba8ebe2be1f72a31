"""A distribution's trainable parameters as one unconstrained vector."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, float_dtype
from .._circuits.product import spans
from .._distributions.combined.conditional import Conditional
from .._distributions.combined.correlated import Correlated
from .._distributions.families.joint import MultivariateNormal
from .._distributions.families.location_scale import LocationScale
from .._distributions.families.lognormal import LogNormal
from .._grid import Grid
from .._sources.nodes import combinations
from .._workarounds.xla import jit_briefly
from .foreign import EDGE, built, trainable
from .maps import Map, map_for
from .roles import roles, rules_of_params

_MOST_TRIED = 2**12  # rows of a Conditional, when the rules of its params are looked for
_MOST_LISTED = 12  # names in one message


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
        """The distribution with these values for its trained parameters, or for some of them."""
        new = {entry.leaf: values[entry.name] for entry in self.entries if entry.name in values}
        leaves = [new.get(*each) for each in enumerate(leaves)]
        return built(jax.tree.unflatten(self.structure, leaves))


@dataclasses.dataclass
class Vector:
    """Free numbers: what they stand for, where they start, and how far each should move."""

    packing: Packing
    leaves: list[Any]
    start: Floats
    caps: Floats
    dimensionless: NDArray[np.bool_]  # which are logarithms, logits or ratios, and so have no unit


class Choice(NamedTuple):
    """What the user has said about the parameters, and the names of the data's columns."""

    frozen: str | Iterable[str]
    shared: str | Iterable[str]
    foreign: bool
    columns: tuple[str, ...] | None


class Setting(NamedTuple):
    """The values that each variable takes, in order, and the grids if they are chosen yet."""

    values: Sequence[Floats]
    grids: tuple[Grid, ...] = ()
    occupied: Any = None  # rows of the indices of the grid points that have data


@dataclasses.dataclass(frozen=True)
class _Slot:
    name: str
    leaf: int
    start: Floats
    map: Map
    axes: tuple[Grid, ...]  # for a location, the grids that it lies on


class Parameters(Vector):
    """Converts between a distribution (or a tuple of them) and the vector of its free numbers."""

    def __init__(self, initial: Any, choice: Choice, setting: Setting) -> None:
        tree, slots = initial, list(_slots(initial, setting))
        if choice.foreign or not slots:
            slots = list(_slots(tree := trainable(initial), setting))
        if not slots:
            slots = list(_slots(tree := trainable(initial, edges=True), setting))
        self._tree, (leaves, structure) = tree, jax.tree.flatten(tree)
        frozen = _named("frozen", choice.frozen, slots, choice.columns)
        kept = {slot.name for group in frozen for slot in group}
        shared = _named("shared", choice.shared, slots, choice.columns)
        slots = [s for s in slots if np.size(s.map.free(s.start)) and s.name not in kept]
        if not slots:
            raise ValueError(
                "initial must have a parameter to train, but has none. Freeze fewer, and use a "
                "built-in family, NumPyro, Distrax or Density(log_pdf, *params) in place of SciPy. "
                "A Conditional has only its params."
            )
        leaders = _leaders(slots, shared)
        self._slots = list({leader.name: leader for leader in leaders}.values())
        starts = [np.ravel(slot.map.free(slot.start)) for slot in self._slots]
        self._spans = spans(sizes := [len(start) for start in starts])
        places = {s.name: (p.start, p.stop) for s, p in zip(self._slots, self._spans, strict=True)}
        entries = []
        for slot, leader in zip(slots, leaders, strict=True):
            entries.append(_Entry(slot.name, slot.leaf, leader.map.value, places[leader.name]))
            leaves[slot.leaf] = leaves[leader.leaf]
        caps = [np.broadcast_to(s.map.cap, n) for s, n in zip(self._slots, sizes, strict=True)]
        super().__init__(
            Packing(structure, tuple(entries)),
            leaves,
            np.concatenate(starts),
            np.concatenate(caps),
            np.repeat([not slot.map.is_plain for slot in self._slots], sizes),
        )

    def of_entry(self, index: int) -> tuple[Vector, NDArray[np.intp]]:
        """The free numbers of one entry of a tuple, and their places among all.

        A ``Conditional`` counts its parents from 0 here, so that like entries share compiled code.
        """
        entry, first = self._tree[index], len(jax.tree.leaves(self._tree[:index]))
        if isinstance(entry, Conditional):
            entry = entry._with(tuple(map(sorted(entry.on).index, entry.on)), entry.params)
        structure: Any = jax.tree.structure(entry)
        own = [e for e in self.packing.entries if 0 <= e.leaf - first < structure.num_leaves]
        places = np.array(sorted({i for each in own for i in range(*each.span)}), dtype=np.intp)
        entries = tuple(
            _Entry(
                each.name.partition(".")[2],
                each.leaf - first,
                each.value,
                (int(places.searchsorted(each.span[0])), int(places.searchsorted(each.span[1]))),
            )
            for each in own
        )
        leaves = self.leaves[first : first + structure.num_leaves]
        numbers = self.start[places], self.caps[places], self.dimensionless[places]
        return Vector(Packing(structure, entries), leaves, *numbers), places

    def linearised(self, free: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
        """The trained parameters by name, and their slopes along a last axis."""
        used = {entry.leaf: self.leaves[entry.leaf] for entry in self.packing.entries}
        bare = self.packing._replace(structure=None)  # the cache is not to keep a user's function
        arguments = jax.tree.map(lambda a: np.asarray(a, float_dtype()), (free, used))
        slopes, values = jax.tree.map(np.asarray, _slopes_and_values(bare, *arguments))
        return values, slopes

    def distribution(self, values: dict[str, Any]) -> Any:
        """The distribution with these values for its trained parameters."""
        return self.packing.distribution(jax.device_put(values), self.leaves)

    def in_window(self, free: Floats) -> Floats:
        """The same table, with each location on a wrapped grid moved into its window."""
        free = free.copy()
        for slot, span in zip(self._slots, self._spans, strict=True):
            for index, axis in enumerate(slot.axes, span.start):
                if axis.tails == "wrap":
                    width = float(axis.width)
                    free[index] -= width * np.round((free[index] - float(axis.center)) / width)
        return free


def _with_slopes(packing: Packing, free: jax.Array, leaves: Any) -> Any:
    return jax.jacfwd(lambda free: (packing.values(free, leaves),) * 2, has_aux=True)(free)


_slopes_and_values = jit_briefly(_with_slopes, static_argnums=0)


def by_column(path: str, columns: Sequence[str] | None) -> str:
    """The name of a parameter, with that of its column in place of its position in a tuple."""
    return re.sub(r"^\[(\d+)\]", lambda found: columns[int(found[1])], path) if columns else path


def _named(
    argument: str, names: str | Iterable[str], slots: list[_Slot], columns: Sequence[str] | None
) -> list[list[_Slot]]:
    """The parameters that each of the user's names stands for."""
    groups = []
    for name in [names] if isinstance(names, str) else names:
        groups.append([slot for slot in slots if _matches(slot.name, name, columns)])
        if not groups[-1]:
            listed = [by_column(slot.name, columns) for slot in slots]
            more = f" and {len(listed) - _MOST_LISTED} more" * (len(listed) > _MOST_LISTED)
            raise ValueError(
                f"{argument} must name parameters, but has {name!r}. "
                f"Choose from {', '.join(listed[:_MOST_LISTED])}{more}."
            )
    return groups


def _matches(path: str, name: str, columns: Sequence[str] | None) -> bool:
    """A name stands for a whole path, for its start, or for its last field. The path of an entry
    in a tuple may start with its position, with its column, or with neither.
    """
    forms = path, by_column(path, columns), re.sub(r"^\[\d+\]\.", "", path)
    starts = f"{name}.", f"{name}["
    return any(form == name or form.startswith(starts) for form in forms) or path.endswith(
        f".{name}"
    )


def _leaders(slots: list[_Slot], shared: list[list[_Slot]]) -> list[_Slot]:
    """For each parameter, the one whose free numbers it takes: itself, unless it is shared."""
    leaders, taken = {slot.name: slot for slot in slots}, set[str]()
    for named in shared:
        group = [slot for slot in named if slot.name in leaders]
        # In a tuple, "params" stands for each of an entry's params, and not for one value.
        kinds: dict[str, list[_Slot]] = {}
        for slot in group:
            kinds.setdefault(re.sub(r"^.*\]\.", "", slot.name), []).append(slot)
        for same in kinds.values():
            ruled = [slot for slot in same if not slot.map.is_plain] or same
            alike = len({s.start.shape for s in same}) == len({s.map.value for s in ruled}) == 1
            if not alike or len(same) < 2 or not taken.isdisjoint(s.name for s in same):
                raise ValueError(
                    "shared must name groups of two or more trained parameters, of one shape and "
                    f"kind and each in one group, but names {', '.join(s.name for s in same)}. "
                    'Use a name that several entries have, such as "params[0]" or "sigma".'
                )
            taken.update(slot.name for slot in same)
            leaders |= {slot.name: dataclasses.replace(ruled[0], axes=()) for slot in same}
    return list(leaders.values())


def _slots(initial: Any, setting: Setting) -> Iterator[_Slot]:
    of_params = {
        index: iter(rules_of_params(entry, _tried(entry, setting)))
        for index, entry in enumerate(initial if isinstance(initial, tuple) else ())
        if isinstance(entry, Conditional)
    }
    for index, (path, leaf, owner, field, rule) in enumerate(roles(initial)):
        variable = path[0].idx if isinstance(initial, tuple) else 0
        if isinstance(owner, Conditional):
            found = next(of_params[variable])
            rule = rule and found
        if rule is None:
            continue
        own = setting.grids[variable : variable + 1 if isinstance(initial, tuple) else None]
        shifts = isinstance(owner, LocationScale | MultivariateNormal | Correlated) or (
            isinstance(owner, LogNormal) and any(grid.log for grid in own)
        )
        name = jax.tree_util.keystr(path)
        name = re.sub(r"\.arguments\['(\w+)'\]", r".\1", name).removeprefix(".")
        own = own if shifts and field in ("mu", "mean") and "noises[" not in name else ()
        periods = np.array([float(axis.width) for axis in own]) if own else None
        start = _first_edge(field, setting, variable) if rule is EDGE else np.asarray(leaf, float)
        yield _Slot(name, index, start, map_for(rule, start, periods), own)


def _tried(entry: Conditional, setting: Setting) -> list[Floats]:
    """Combinations of the parents' values: all of them, if they are few."""
    most = max(2, int(_MOST_TRIED ** (1 / len(entry.on))))
    return combinations([spread_over(setting.values[i], most) for i in entry.on])


def spread_over(rows: Any, most: int) -> Any:
    """All the rows, or so many at even steps, with the first and the last."""
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]


def _first_edge(field: str, setting: Setting, axis: int) -> Floats:
    """A point in the outermost cell with data. The likelihood is highest somewhere in that cell."""
    if setting.occupied is None or (grid := setting.grids[axis]).sampling != "cell":
        raise ValueError(
            "grid must have cells to train the edges of a support, which have no slope on a grid "
            'of points. Make it with sampling="cell".'
        )
    occupied = setting.occupied[:, axis]
    position = occupied.min() - 0.25 if field == "low" else occupied.max() + 0.25
    x = float(grid._middle) + float(grid.spacing) * (position - (2**grid.n_qubits - 1) / 2)
    return np.asarray(np.exp(x) if grid.log else x)
