"""Which leaves of a distribution are trained, and the rule that each must obey."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import Floats, float_dtype
from .._base.checks import FINITE, POSITIVE, UNIT, Rule
from .._distributions.base import Distribution, rules_of
from .._distributions.combined.conditional import Conditional
from .._distributions.combined.correlated import Correlated
from .._distributions.families.categorical import Categorical
from .._distributions.families.location_scale import LocationScale
from .._distributions.families.lognormal import LogNormal
from .foreign import Rebuilt
from .maps import SHARES

_MARK = 0.01  # the share by which entries are moved, so that each can be recognised


def roles(tree: Any) -> Iterator[tuple[Any, Any, Any, str, Rule | None]]:
    """Each leaf's path, the leaf, the innermost distribution that holds it, its field there, and
    its rule. A leaf that is never trained has None.
    """
    for path, leaf in jax.tree.flatten_with_path(tree)[0]:
        owner, field, held = _owner(tree, path)
        rule = None if held else _rule(owner, field)
        is_real = rule is not None and jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        yield path, leaf, owner, field, rule if is_real else None


def _rule(owner: Any, field: str) -> Rule | None:
    if isinstance(owner, Conditional):
        return FINITE
    if isinstance(owner, Categorical):
        return SHARES
    return (dict(owner.rules) if isinstance(owner, Rebuilt) else rules_of(owner)).get(field)


def _owner(node: Any, path: Any) -> tuple[Any, str, bool]:
    """The last item says whether the leaf only repeats what a mean and a factor do."""
    while not isinstance(node, Distribution | Rebuilt | Conditional):
        node, path = node[path[0].idx], path[1:]
    if isinstance(node, Rebuilt):
        inner = node.arguments[field := path[1].key]
        return _owner(inner, path[2:]) if isinstance(inner, Rebuilt) else (node, field, False)
    field = path[0].name
    if isinstance(node, Correlated) and field == "noises":
        owner, field, _ = _owner(node.noises, path[1:])
        first = node.noises[path[1].idx]._parts()[0][1]  # the others are placed relative to it
        places = field != "nu" if isinstance(owner, LocationScale) else field == "mu"
        in_first = owner is first and not any(getattr(key, "idx", 0) for key in path[2:])
        return owner, field, in_first and isinstance(owner, LocationScale | LogNormal) and places
    return _owner(getattr(node, field), path[1:]) if field == "components" else (node, field, False)


def rules_of_params(entry: Conditional, columns: Sequence[Floats]) -> list[Rule]:
    """A rule for each leaf of ``params``, from the parents' values in ``columns``.

    A leaf that the function hands on unchanged, as a scale, a probability or the rows of a
    ``Categorical``, takes the rule of that place. Nothing is known about any other.
    """
    leaves, structure = jax.tree.flatten(entry.params)
    rng, found = np.random.default_rng(0), [FINITE] * len(leaves)
    marked = [_marked(np.asarray(leaf), rng) for leaf in leaves]

    with contextlib.suppress(TypeError, ValueError):  # the fit's own first call will say why
        probe = entry._with(entry.on, jax.tree.unflatten(structure, marked))
        seen = _fields(probe, columns) if leaves else {}
        for index, leaf in enumerate(marked):
            for rule in (POSITIVE, UNIT):
                if any(np.isin(leaf, each).all() for each in seen.get(rule, [])):
                    found[index] = rule
            # If all of a Categorical's rows are the leaf's, then their sums play no part.
            if leaf.ndim and any(_holds_rows(each, leaf) for each in seen.get(SHARES, [])):
                found[index] = SHARES
    start = zip(found, leaves, strict=True)
    return [rule if np.all(rule.holds(np.asarray(leaf))) else FINITE for rule, leaf in start]


def _marked(leaf: Any, rng: np.random.Generator) -> Any:
    if leaf.dtype.kind != "f":
        return leaf
    shift = _MARK * rng.uniform(0.5, 1, leaf.shape)
    return np.asarray(np.where(leaf == 0, shift, leaf * (1 - shift)), float_dtype())


def _fields(entry: Conditional, columns: Sequence[Floats]) -> dict[Rule, list[Any]]:
    """The parameters of the function's distributions by rule, with a first axis for the rows."""
    rules: list[Any] = []

    def parameters(distribution: Distribution) -> list[Any]:
        pairs = [(rule, leaf) for _, leaf, _, _, rule in roles(distribution) if rule]
        rules[:] = [rule for rule, _ in pairs]
        return [leaf for _, leaf in pairs]

    found: dict[Rule, list[Any]] = {}
    values = entry._each([*map(jnp.asarray, columns)], parameters)
    for rule, value in zip(rules, values, strict=True):
        found.setdefault(rule, []).append(np.asarray(value))
    return found


def _holds_rows(rows: Any, leaf: Any) -> bool:
    """Whether each row is one of the leaf's, which run along its last axis."""
    own = {row.tobytes() for row in leaf.reshape(-1, leaf.shape[-1])}
    return rows.ndim == 2 and all(row.tobytes() in own for row in rows)
