"""``refit`` for one state, outside XLA, where it needs no compiling for each layout.

With g = t - psi, a step s solves A s = J'g, where A = J'J + RIDGE + g'g. If the angles a and the
target t move, then

    A ds = (H - J'K) da + (J' - 2 s g') (dt - J da).

K is the change of J along s, and H is the Hessian of (g - J s)'psi with its first factor held
fixed. So the steps can carry the slopes of the angles in the target with them, as one matrix. JAX
takes any further derivatives from the same formula.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Floats, floats
from ..._workarounds.blas import one_blas_thread
from ..._workarounds.callback import host_callback
from ..._workarounds.catalyst import is_compiling, scan
from .refit import applied, refit
from .search import RIDGE

_STEPS = 12
_THREADED = 2**18  # multiplications, from which BLAS shares out a product, and is slower for it


class Circuit(NamedTuple):
    """The gates of ``masks_of`` on so many amplitudes, and which of their angles may move."""

    size: int
    masks: Any
    angles: Floats
    free: Any

    def state(self, angles: jax.Array) -> jax.Array:
        return applied(angles, self.masks, floats(np.arange(self.size) == 0))


def followed(circuit: Circuit, target: jax.Array) -> jax.Array:
    """The circuit's angles for a nearby target, with derivatives of every order."""
    if is_compiling():  # Catalyst cannot call back
        return refit(circuit.state, floats(circuit.angles), floats(circuit.free), target, _STEPS)

    def outside_xla(*shapes: tuple[int, ...]) -> Callable[[jax.Array], Any]:
        results = [jax.ShapeDtypeStruct(shape, target.dtype) for shape in shapes]
        host = functools.partial(_on_host, circuit, with_slopes=len(shapes) > 1)
        return jax.custom_jvp(lambda target: host_callback(host, results, target))

    count = len(circuit.angles)
    alone: Any = outside_xla((count,))
    with_slopes: Any = outside_xla((count,), (count, circuit.size))

    @alone.defjvp
    def first(primals: Any, tangents: Any) -> Any:
        angles, slopes = with_slopes(*primals)
        return [angles], [slopes @ tangents[0]]

    with_slopes.defjvp(functools.partial(jax.jvp, functools.partial(_in_jax, circuit)))
    return alone(target)[0]


def linearised(circuit: Circuit, target: Floats, tangents: Floats) -> Any:
    """In NumPy: the angles and their state, then the changes of both along columns of tangents."""
    angles, slopes = _on_host(circuit, target, with_slopes=True)
    state, jacobian = _ByNumba(circuit).first(angles)
    return (angles, state), (changes := slopes @ tangents, jacobian @ changes)


def _on_host(circuit: Circuit, target: Floats, with_slopes: bool) -> list[Floats]:
    """The angles, and perhaps their slopes in the target, in NumPy."""
    found = [circuit.angles, np.zeros((len(circuit.angles), circuit.size))][: 1 + with_slopes]
    derivatives = _ByNumba(circuit)
    large = circuit.size * len(circuit.angles) ** 2 > _THREADED
    with one_blas_thread() if large else contextlib.nullcontext():
        for _ in range(_STEPS):
            found = _step(np, derivatives, circuit.free, target.astype(float), *found)
    return found


def _in_jax(circuit: Circuit, target: jax.Array) -> list[jax.Array]:
    @jax.checkpoint
    def step(found: list[jax.Array], _: None) -> tuple[list[jax.Array], None]:
        return _step(jnp, _ByJax(circuit), floats(circuit.free), target, *found), None

    start = [floats(circuit.angles), floats(np.zeros((len(circuit.angles), circuit.size)))]
    return scan(step, start, length=_STEPS)[0]


def _step(
    xp: Any, derivatives: Any, free: Any, target: Any, angles: Any, slopes: Any = None
) -> list[Any]:
    state, jacobian = derivatives.first(angles)
    gap, jacobian = target - state, jacobian * free[None]
    gram, pull = jacobian.T @ jacobian, gap @ jacobian
    matrix = gram + (RIDGE + gap @ gap) * xp.eye(len(angles), dtype=gap.dtype)
    step = xp.linalg.solve(matrix, pull)
    if slopes is None:
        return [angles + step]
    moved, hessian = derivatives.second(angles, step, gap - jacobian @ step)
    by_angles = free[:, None] * hessian - jacobian.T @ moved - gram + 2 * xp.outer(step, pull)
    by_target = jacobian.T - 2 * xp.outer(step, gap)
    return [angles + step, slopes + xp.linalg.inv(matrix) @ (by_angles @ slopes + by_target)]


class _ByJax(NamedTuple):
    circuit: Circuit

    def first(self, angles: Any) -> tuple[Any, Any]:
        """psi and J."""
        return self.circuit.state(angles), jax.jacfwd(self.circuit.state)(angles)

    def second(self, angles: Any, step: Any, weights: Any) -> tuple[Any, Any]:
        """K and H."""
        moved = jax.jvp(jax.jacfwd(self.circuit.state), [angles], [step])[1]
        return moved, jax.hessian(lambda a: weights @ self.circuit.state(a))(angles)


class _ByNumba:
    """The same two, in NumPy."""

    def __init__(self, circuit: Circuit) -> None:
        from .compiled import bending, lanes  # Numba is slow to import

        self._loops, self._masks = bending, circuit.masks.astype(np.int64)
        self._shape = circuit.size, len(circuit.angles) // lanes.LANES + 1, lanes.LANES

    def _start(self) -> Floats:
        columns = np.zeros(self._shape)
        columns[0, 0, 0] = 1
        return columns

    def _by_angle(self, matrix: Floats) -> Floats:
        return matrix.reshape(len(matrix), -1)[:, 1 : 1 + len(self._masks)]

    def first(self, angles: Floats) -> tuple[Floats, Floats]:
        self._loops.slopes(np.array(angles), self._masks, columns := self._start())
        return columns[:, 0, 0], self._by_angle(columns)

    def second(self, angles: Floats, step: Floats, weights: Floats) -> tuple[Floats, Floats]:
        size, groups, width = self._shape
        moved, lower = np.zeros(self._shape), np.zeros((len(step), groups, width))
        column = np.zeros((size, 1, width))
        column[:, 0, 0] = weights
        self._loops.bends(np.array(angles), self._masks, self._start(), step, moved, column, lower)
        lower = self._by_angle(lower)
        return self._by_angle(moved), lower + lower.T - np.diag(lower.diagonal())
