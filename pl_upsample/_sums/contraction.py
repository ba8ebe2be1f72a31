"""The distribution of a sum, by adding one block at a time.

The state holds P(h, s), the probability that the held blocks read h and the register reads s. A
block x with the rows p(x | h) and the addends a(x) turns it into

    P'(h, x, s) = p(x | h) P(h, s - a(x)),

which is then summed over the blocks that no later one depends on. Nothing is subtracted, so the
tails keep their digits. If there are residuals r(x), the state also holds M(h, s), the expectation
of their sum on the same event:

    M'(h, x, s) = p(x | h) (M + r(x) P)(h, s - a(x)).

M / P then moves each reading to the mean of the true sums that it stands for. That removes the
rounding's error to first order, and gives the derivatives in the terms.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from .._base import arrays, limits
from .._base.arrays import Real
from .._base.dependence import Dependence
from .._sources.base import Source
from .._sources.network import Network
from .order import Form, runs, steps_of
from .register import Register, Terms, TooLarge
from .rows import Rows

State = list[jax.Array]  # P, and M if there are residuals, with axes for h and s

MOST_QUBITS = 24  # of the register and the blocks that are held with it
_NAMED = 12  # variables, in a message
_UNROLLED_POINTS = 4
_MOST_SAVED = 2**23  # numbers that a gradient keeps of a run; past that, it recomputes them


def spare_bits(dependence: Dependence) -> int:
    """The most bits that a register can have beside the blocks that are held."""
    return MOST_QUBITS - max(step.form.width for step in steps_of(dependence))


def affordable_bits(dependence: Dependence, products: int) -> int:
    """The most bits for which the whole contraction takes no more than so many products."""
    return min((products // _entries(dependence)).bit_length() - 1, spare_bits(dependence))


def _entries(dependence: Dependence) -> int:
    """Of all the steps' tables, each of which has a row for every reading of the held blocks."""
    return sum(2 ** (sum(step.form.held) + step.form.qubits) for step in steps_of(dependence))


def check_size(source: Source, n_bits: int | None = None, rows: int = 1) -> None:
    """Refuse a model that is too entangled for a register of ``n_bits``, or for any."""
    spare = spare_bits(source.dependence) - (rows - 1).bit_length()
    if (n_bits or 1) <= spare:
        if (entries := rows * _entries(source.dependence)) > limits.MAX_TABLE_ENTRIES:
            raise TooLarge(
                f"distribution must have at most {limits.MAX_TABLE_ENTRIES:,} values in the rows "
                f"of a sum's variables, but has {entries:,}. Use fewer qubits or variables."
            )
        return
    step = max(steps_of(source.dependence), key=lambda step: step.form.width)
    variables = variables_of(source)
    names = [str(i) for block in sorted((*step.held, step.block)) for i in variables[block]]
    more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
    register = f", beside a register of {n_bits} bits" if n_bits else ""
    batch = f" and a batch of {rows}" * (rows > 1)
    fewer = f"Pass n_bits={spare} or less, or use" if spare > 0 else "Use"
    raise TooLarge(
        f"distribution must let a sum hold at most {MOST_QUBITS} qubits at once, but the variables "
        f"{', '.join(names[:_NAMED])}{more} are needed together, and take {step.form.width}"
        f"{register}{batch}. {fewer} fewer qubits for them, or let fewer variables share parents."
    )


def variables_of(source: Source) -> list[range]:
    """The variables of each block."""
    if isinstance(source, Network):
        counts = [1] * len(source.grids)
    else:
        counts = [len(part.grids) for part in source.parts]
    return [range(end - n, end) for end, n in zip(np.cumsum(counts), counts, strict=True)]


class Readings(NamedTuple):
    """For each reading of the register, after any batch axis: its probability, and the mean of
    the true sums that it stands for.
    """

    probabilities: jax.Array
    sums: jax.Array


def contracted(source: Source, rows: Rows, terms: Terms, register: Register) -> Readings:
    """The distribution of the register."""
    batch = rows.flat.shape[:-1]
    check_size(source, register.n_bits, math.prod(batch))
    addends = _by_block(source, terms, register.addends)
    residuals = None if register.residuals is None else _by_block(source, terms, register.residuals)
    sizes = 2 ** np.array(source.dependence.qubits)
    first_points = np.cumsum(sizes) - sizes

    def of_member(flat: jax.Array) -> Readings:
        start = np.eye(1, 2**register.n_bits, dtype=flat.dtype)
        state = [start] if residuals is None else [start, 0 * start]
        for forms, places in _program(source.dependence):
            indices = [(rows.starts[b], offsets, first_points[b]) for b, offsets in places]
            state = _run(forms, state, flat, addends, residuals, indices)
        return _readings(state, register.levels(), register.sums())

    return jax.vmap(of_member)(rows.flat) if batch else of_member(rows.flat)


def _by_block(source: Source, terms: Terms, values: Real) -> Real:
    """Values for each variable's points, as sums for each block's."""
    if len(source.dependence.qubits) == len(source.grids):
        return values
    each, xp = terms.split(values), np if isinstance(values, np.ndarray) else jnp
    return xp.concatenate(
        [arrays.outer([each[i] for i in v], xp.add) for v in variables_of(source)]
    )


Place = tuple[NDArray[np.int_], NDArray[np.int_]]  # the blocks, and where each one's rows begin


@functools.lru_cache(4)
def _program(dependence: Dependence) -> list[tuple[tuple[Form, ...], list[Place]]]:
    return [
        (
            tuple(steps[0].form for steps in run),
            [
                (
                    np.array([step.block for step in steps]),
                    np.stack([step.rows(dependence) << step.form.qubits for step in steps]),
                )
                for steps in run
            ],
        )
        for run in runs(steps_of(dependence))
    ]


@functools.partial(jax.jit, static_argnums=0)
def _run(
    forms: tuple[Form, ...],
    state: State,
    flat: jax.Array,
    addends: jax.Array,
    residuals: jax.Array | None,
    indices: Sequence[tuple[jax.Array, jax.Array, jax.Array]],
) -> State:
    """Take the steps of one run. A long one is cut into about sqrt(length) stretches, and a
    gradient keeps only the states between those.
    """
    inputs = []
    for form, (starts, offsets, first_points) in zip(forms, indices, strict=True):
        points = jnp.arange(2**form.qubits)
        table = flat[(starts[:, None, None] + offsets)[..., None] + points[None, None, None]]
        own = first_points[:, None] + points[None]
        inputs.append((table, addends[own], None if residuals is None else residuals[own]))

    def once(state: State, each: Any) -> tuple[State, None]:
        for form, own in zip(forms, each, strict=True):
            state = _add(form, state, *own)
        return state, None

    def loop(state: State, some: Any) -> tuple[State, None]:
        return jax.lax.scan(jax.checkpoint(once, prevent_cse=False), state, some)

    length = len(indices[0][0])
    if length == 1:  # the state may change its shape
        return once(state, jax.tree.map(lambda each: each[0], inputs))[0]
    if length * len(state) * state[0].size > _MOST_SAVED:
        stretch = math.isqrt(length)
        cut = length - length % stretch
        most = jax.tree.map(lambda a: a[:cut].reshape(-1, stretch, *a.shape[1:]), inputs)
        state = jax.lax.scan(jax.checkpoint(loop, prevent_cse=False), state, most)[0]
        inputs = jax.tree.map(lambda each: each[cut:], inputs)
    return loop(state, inputs)[0]


def _add(
    form: Form, state: State, table: jax.Array, addends: jax.Array, residuals: jax.Array | None
) -> State:
    """One step. The table's axes are the kept blocks, the dropped ones and the new one."""
    (kept, dropped, points), size = table.shape, state[0].shape[-1]

    def arranged(part: jax.Array) -> jax.Array:
        part = part.reshape(*(2**n for n in form.held), size)
        return part.transpose(*form.axes, len(form.held)).reshape(kept, dropped, size)

    def moved(parts: State, addend: jax.Array, residual: jax.Array | None) -> State:
        padded = (jnp.pad(part, ((0, 0), (size, 0))) for part in parts)
        p, *m = (jax.lax.dynamic_slice_in_dim(each, size - addend, size, 1) for each in padded)
        return [p] if residual is None else [p, m[0] + residual * p]

    state = [*map(arranged, state)]
    if dropped == 1 and points <= _UNROLLED_POINTS:  # XLA makes one pass of this
        own = [part[:, 0] for part in state]
        each = [moved(own, *_at(x, addends, residuals)) for x in range(points)]
        terms = [[table[:, :, x] * each[x][c] for x in range(points)] for c in range(len(state))]
        found = [jnp.stack(t, axis=1) if form.stays else sum(t[1:], t[0]) for t in terms]
    else:
        spread = [jnp.einsum("kdx,kds->xks", table, part, precision="highest") for part in state]
        shifted = jax.lax.map(lambda own: moved(*own), (spread, addends, residuals))
        found = [part.swapaxes(0, 1) if form.stays else part.sum(axis=0) for part in shifted]
    return [part.reshape(-1, size) for part in found]


def _at(x: int, addends: jax.Array, residuals: jax.Array | None) -> tuple[Any, Any]:
    return addends[x], None if residuals is None else residuals[x]


@jax.jit
def _readings(state: State, levels: jax.Array, sums: jax.Array) -> Readings:
    probabilities, *moments = (part[0] for part in state)
    if moments:
        # The derivative of M / P divides by P squared, which must not underflow.
        reached = probabilities > jnp.finfo(probabilities.dtype).tiny ** 0.45
        sums = jnp.where(reached, levels + moments[0] / jnp.where(reached, probabilities, 1), sums)
    return Readings(probabilities / probabilities.sum(), sums)
