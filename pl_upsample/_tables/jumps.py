"""Warn of a gradient that leaves out the mass which a moving jump sweeps over.

JAX sees no derivative in the position of a jump, as in ``jnp.where(x < edge, ...)``. So whenever
values that a density depends on are differentiated, three questions are asked along each axis.

1. Does its program compare, or round, something that depends on both x and those values?
2. Does it have jumps? Zooming in on its roughest places brackets each between two close points.
3. Does a jump leave its bracket when those values are nudged?

On a grid of cells, the declared edges of a support have their right slope, and are exempt.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend import core

from .._base import grid_warnings, tracing
from .._base.arrays import column, float_dtype, floats
from .._distributions.base import Distribution, arguments_of
from .._distributions.families.log_density import FromLogDensity
from .._distributions.integrate import seams
from .._distributions.table import Table
from .._grid import Grid
from .._workarounds import catalyst

Line = Callable[[jax.Array], jax.Array]  # the log-density at rows of points
Finding = dict[str, Any]  # for each sampling, on how many axes with it a jump moves

_SWITCHES = {"lt", "le", "gt", "ge", "lt_to", "le_to", "sign", "floor", "ceil", "round", "rem"}
_PLACES, _POINTS = 16, 64  # that are zoomed in on, and the points in each
_ZOOMS = {"float64": 4, "float32": 2}
_GONE = 1e-2  # the share of a jump that may be left in its bracket

_MESSAGE = (
    "the gradient leaves out the mass that a jump of the density sweeps over, as its position "
    "depends on a parameter. {} Or smooth the jump, as with jax.nn.log_sigmoid."
)
_CURES = {
    "point": 'For the edge of a NumPyro, Distrax or Torch family, use sampling="cell".',
    "cell": "Make it the edge of a NumPyro, Distrax or Torch family, in a Mixture if need be.",
}


def are_looked_for() -> bool:
    """Not where no warning could be heard."""
    return grid_warnings.is_heard() and not catalyst.is_compiling()


def may_move(distribution: Distribution) -> bool:
    """Whether a jump could depend on traced values. A built-in family's are its edges."""
    built_in = distribution._is_built_in
    return tracing.is_traced(distribution._support() if built_in else arguments_of(distribution))


def watch(
    distribution: Distribution, log_pdf: Line, grids: Sequence[Grid], table: Table, aloud: bool
) -> Finding:
    """Have any derivative look for moving jumps, on lines through the table's highest entry.

    ``log_pdf`` is the distribution's on the grids' x, with a last axis for the variables. Unless
    the derivative warns ``aloud``, the caller passes the finding to ``warn_of`` once it is known.
    """
    through, rows = floats([0]), max(distribution._batch_shape(), default=1)
    if len(grids) > 1:
        highest = jax.lax.stop_gradient(table).log()[0].argmax()
        peak = jnp.unravel_index(highest, [2**grid.n_qubits for grid in grids])
        through = jnp.stack([grid._x()[0, index] for grid, index in zip(grids, peak, strict=True)])
    found: Finding = {}
    for axis, grid in enumerate(grids):
        line = functools.partial(seams.along, log_pdf, through, axis)
        if (moves := _watch(line, rows, grid, _exempt(distribution, grid), aloud)) is not None:
            found[grid.sampling] = found.get(grid.sampling, 0) + moves
    return found


def warn_of(findings: Sequence[Finding]) -> None:
    """Warn of the jumps that were found to move."""
    for finding in findings:
        for sampling, count in finding.items():
            _warn_if(count, sampling)


def _exempt(part: Distribution, grid: Grid) -> list[jax.Array]:
    """Where the grid's x has an edge whose slope is right."""
    if grid.sampling == "point" or not isinstance(part, FromLogDensity):
        return []
    edges = jax.lax.stop_gradient([*map(column, part._edges())])
    return edges + [jnp.log(edge) for edge in edges if grid.log]


def _watch(line: Line, rows: int, grid: Grid, exempt: list[jax.Array], aloud: bool) -> Any:
    """Call a function that is zero, unless its derivative is taken and finds a jump that moves."""
    shape = jax.ShapeDtypeStruct((rows, _PLACES * _POINTS), float_dtype())
    program = jax.make_jaxpr(lambda x: line(x))(shape)
    traced = [i for i, each in enumerate(program.consts) if tracing.is_traced(each)]
    if not _may_jump(program.jaxpr, traced):
        return None

    @jax.custom_jvp
    def zero(constants: list[Any], window: Any) -> jax.Array:
        return floats(0)

    @functools.partial(zero.defjvp, symbolic_zeros=True)
    def look(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        constants, (middle, reach, edges) = jax.lax.stop_gradient(primals)
        moving = [
            i
            for i, each in enumerate(tangents[0])
            if not isinstance(each, SymbolicZero) and each.dtype != jax.dtypes.float0
        ]
        if not _may_jump(program.jaxpr, moving):
            return floats(0), floats(0)
        here, nudged = (
            functools.partial(_evaluated, program.jaxpr, each)
            for each in (constants, _nudged(constants, moving))
        )
        x = middle + reach * floats(np.tile(np.linspace(-1, 1, shape.shape[1]), (rows, 1)))
        found = _has_moving_jump(here, nudged, x, edges)
        if aloud:
            _warn_if(found, grid.sampling)
        return floats(0 if aloud else found), floats(0)

    # The window itself may end on a jump, and a wrapped one sees those of its neighbours too.
    reach = column(grid.width) * (1.5 if grid.tails == "wrap" else 0.501)
    found = zero(list(program.consts), (column(grid._middle), reach, exempt))
    return None if aloud else found


def _may_jump(jaxpr: Any, moving: Sequence[int]) -> bool:
    """Whether a switch depends on both the points and one of the ``moving`` constants."""
    sources = {jaxpr.invars[0]: {"x"}} | {jaxpr.constvars[i]: {"moving"} for i in moving}
    for equation in jaxpr.eqns:
        inputs = (each for each in equation.invars if not isinstance(each, core.Literal))
        own = set[str]().union(*(sources.get(each, ()) for each in inputs))
        if len(own) == 2 and _is_switch(equation):
            return True
        sources.update(dict.fromkeys(equation.outvars, own))
    return False


def _is_switch(equation: Any) -> bool:
    if equation.primitive.name == "convert_element_type":
        return bool(jnp.issubdtype(equation.params["new_dtype"], jnp.integer))
    inner = (
        getattr(each, "jaxpr", each)
        for each in jax.tree.leaves(equation.params)
        if isinstance(each, core.Jaxpr | core.ClosedJaxpr)
    )
    nested = any(_is_switch(each) for jaxpr in inner for each in jaxpr.eqns)
    return nested or equation.primitive.name in _SWITCHES


def _evaluated(jaxpr: Any, constants: list[Any], x: jax.Array) -> jax.Array:
    (log,) = jax.core.eval_jaxpr(jaxpr, constants, x)
    return jnp.where(jnp.isfinite(log), log, -jnp.inf)


def _nudged(constants: list[Any], moving: list[int]) -> list[Any]:
    """Each entry moves by an amount of its own, so that no difference of two stays as it was."""
    random, nudged = np.random.default_rng(0), list(constants)
    for i in moving:
        value = jnp.asarray(constants[i])
        step = np.finfo(float_dtype()).eps ** (1 / 3) * random.uniform(0.5, 1, value.shape)
        nudged[i] = value + (1 + abs(value)) * jnp.asarray(step, value.dtype)
    return nudged


def _has_moving_jump(here: Line, nudged: Line, x: jax.Array, edges: list[jax.Array]) -> Any:
    peak = (log := here(x)).max(axis=-1, keepdims=True)
    low, high, heights = _roughest_of_all(x, log, peak)
    for _ in range(_ZOOMS[float_dtype().name]):
        if (some := tracing.known(_count_as_jumps(heights))) is not None and not some.any():
            return False
        x = _between(low, high)
        low, high, heights = _roughest_of_each(x, here(x), peak)
    x = _between(low, high)
    return _any_gone(x, here(x), nudged(x), _count_as_jumps(heights), edges)


def _steps(log: jax.Array, peak: jax.Array) -> jax.Array:
    """How far each step of the density is from the trend of its neighbours, in peaks."""
    steps = jnp.diff(jnp.nan_to_num(jnp.exp(log - peak)))
    padded = jnp.pad(steps, [(0, 0)] * (steps.ndim - 1) + [(1, 1)], "reflect")
    return abs(steps - (padded[..., :-2] + padded[..., 2:]) / 2) * (steps != 0)


@jax.jit
def _roughest_of_all(x: jax.Array, log: jax.Array, peak: jax.Array) -> tuple[jax.Array, ...]:
    heights, index = jax.lax.top_k(_steps(log, peak), _PLACES)
    return *(jnp.take_along_axis(x, index + k, -1) for k in (0, 1)), heights


@jax.jit
def _roughest_of_each(x: jax.Array, log: jax.Array, peak: jax.Array) -> tuple[jax.Array, ...]:
    x, log = (each.reshape(len(x), _PLACES, _POINTS) for each in (x, log))
    steps = abs(jnp.diff(jnp.nan_to_num(jnp.exp(log - peak[..., None]))))
    index = steps.argmax(axis=-1, keepdims=True)
    return *(jnp.take_along_axis(x, index + k, -1)[..., 0] for k in (0, 1)), steps.max(axis=-1)


@jax.jit
def _between(low: jax.Array, high: jax.Array) -> jax.Array:
    inside = low[..., None] + (high - low)[..., None] * jnp.linspace(0, 1, _POINTS)[None, None]
    return inside.at[..., -1].set(high).reshape(len(low), -1)


@jax.jit
def _count_as_jumps(heights: jax.Array) -> jax.Array:
    """A lower step may be what is left of a steep slope, such as that of a square root."""
    return heights > float(np.finfo(float_dtype()).eps) ** 0.25


@jax.jit
def _any_gone(
    x: jax.Array, here: jax.Array, nudged: jax.Array, jumps: jax.Array, edges: list[jax.Array]
) -> jax.Array:
    def height(log: jax.Array) -> jax.Array:
        left, right = log[:, ::_POINTS], log[:, _POINTS - 1 :: _POINTS]
        return jnp.where(left == right, 0, jnp.minimum(abs(left - right), 1))

    low, high = x[:, ::_POINTS], x[:, _POINTS - 1 :: _POINTS]
    slack = high - low + 64 * float(np.finfo(x.dtype).eps) * abs(x).max()
    for edge in edges:
        jumps &= ~(abs(low - edge) <= 2 * slack)
    return (jumps & (height(nudged) < _GONE * height(here))).any()


def _warn_if(found: Any, sampling: str) -> None:
    """Under jit or vmap, the warning comes when the values do."""

    def warn(found: Any) -> None:
        if found:
            grid_warnings.warn(_MESSAGE.format(_CURES[sampling]))

    if (known := tracing.known(found)) is None:
        jax.debug.callback(warn, _in_any_row(found))
    else:
        warn(known)


# Under vmap, this leaves one callback for all the rows.
_in_any_row: Any = jax.custom_batching.custom_vmap(lambda found: found.any())
_in_any_row.def_vmap(lambda _, __, found: (_in_any_row(found), False))
