"""Signed and complex amplitudes."""

import itertools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import float_dtype, floats
from ..._base.bare_grid import BareGrid
from ..base import Distribution, parameter, static
from ..integrate import seams
from ..integrate.adaptive import quadrature
from ..integrate.joint_sums import IMAGES, joint_points
from ..integrate.rules import gauss
from ..table import Masses, Table, Term, masked_log
from .user_function import NOT_NAN, UserFunction

_CELL_NODES = {1: 8, 2: 5}  # along an axis, by the number of axes of cells; 3 for more of them
_POINTS_AT_ONCE = 2**22


class ScaledAmplitudes(NamedTuple):
    """Rows of values whose largest size is about 1, and the relative error of their wrapped sum."""

    values: jax.Array
    error: Any


class Wavefunction(UserFunction):
    """Your own amplitudes, as ``psi(x, *params)``: real or complex, and not necessarily normalised.

    ``psi`` is written in JAX and called as the ``log_pdf`` of a ``Density`` is, also for a batch or
    for several variables. ``DistributionStatePrep`` loads its signs and phases, the global phase
    included. Wherever only probabilities count, it stands for ``abs(psi)**2``.

    A wrapped grid adds the amplitudes of the images, and a grid of cells takes their mean over each
    cell. On a log grid ``psi`` gets the points y, and is multiplied by ``sqrt(y)``.

    >>> first_excited = pu.Wavefunction(lambda x, width: x * jnp.exp(-((x / width) ** 2) / 2), 1.0)
    >>> print(pu.amplitudes(first_excited, pu.Grid.between(-3, 3, 2)).round(3))
    [-0.039 -0.706  0.706  0.039]
    """

    psi: Callable[..., Any] = static()
    params: tuple[Any, ...] = parameter(NOT_NAN)
    _variables: int | None = static(repr=False)
    _argument: ClassVar[str] = "psi"

    def __init__(self, psi: Callable[..., Any], *params: Any) -> None:
        self._keep(psi, params)
        self._variables = None

    def _of_variables(self, size: int) -> "Wavefunction":
        joint = object.__new__(Wavefunction)
        vars(joint).update(psi=self.psi, params=self.params, _variables=size)
        return joint

    def _dimension(self) -> int | None:
        return self._variables

    def _converted(self, result: jax.Array) -> jax.Array:
        return result.astype(
            jnp.result_type(complex) if jnp.iscomplexobj(result) else float_dtype()
        )

    def _batch_shape(self) -> tuple[int, ...]:
        return self._check_scalar(self._variables) if self._variables else super()._batch_shape()

    def _psi(self, x: jax.Array) -> jax.Array:
        return jax.vmap(self._at)(x[0])[None] if self._variables else self._values(x)

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return masked_log(squared_size(self._psi(x)))

    def _masses(self, low: jax.Array, high: jax.Array) -> Masses:
        return quadrature(self._log_pdf, low, high, self._support())

    def _on_log_axis(self) -> Distribution:
        return self  # its table deals with each axis by itself

    def _on_axes(self, grid: Any) -> Callable[[jax.Array], jax.Array]:
        """The amplitude as a function of the grids' x, which has a last axis for the variables."""
        log = np.array([[[axis.log for axis in _axes(grid)]]])

        def psi(x: jax.Array) -> jax.Array:
            exponent = jnp.where(log, x, 0)
            y = jnp.where(log, jnp.exp(exponent), x) if log.any() else x
            values = self._psi(y if self._variables else y[..., 0])
            return values * jnp.exp(exponent.sum(axis=-1) / 2) if log.any() else values

        return psi

    def _amplitudes(self, grid: Any) -> ScaledAmplitudes:
        axes = _axes(grid)
        psi, x = self._on_axes(grid), joint_points(axes)
        if any(axis.tails == "wrap" for axis in axes):
            peak = jax.lax.stop_gradient(abs(psi(x))).argmax() if self._variables else 0
            psi = seams.mended(psi, axes, jax.lax.stop_gradient(x)[0, peak], amplitudes=True)
        widths = jnp.stack([floats(axis.width) for axis in axes])[None]
        shells = [_weighted_sum(psi, x, floats(at) * widths, w) for at, w in _shells(axes)]
        total = sum(shells[1:], start=shells[0])
        size = jax.lax.stop_gradient(abs(total)).max(axis=-1, keepdims=True)
        size = jnp.where(size > 0, size, 1)
        error = abs(shells[-1]).max(axis=-1, keepdims=True) / size if len(shells) > 1 else 0.0
        return ScaledAmplitudes(total / size, jax.lax.stop_gradient(error))

    def _table(self, grid: Any) -> Table:
        return table_of(self._amplitudes(grid))


def table_of(amplitudes: ScaledAmplitudes) -> Table:
    """The squares as a factor, which keeps their curvature where an amplitude is zero."""
    squares = squared_size(amplitudes.values)
    return Table((Term(jnp.zeros_like(squares), squares),), amplitudes.error)


def squared_size(values: jax.Array) -> jax.Array:
    """``abs(values)**2``, in a form that is smooth at zero."""
    return (values * values.conj()).real


def _axes(grid: Any) -> tuple[BareGrid, ...]:
    return (grid,) if isinstance(grid, BareGrid) else grid


def _shells(axes: tuple[BareGrid, ...]) -> list[tuple[Any, Any]]:
    """Offsets from a point, in widths, and their weights: the inner images, then the outermost."""
    reach = IMAGES.get(sum(axis.tails == "wrap" for axis in axes), 2)
    roots, weights = gauss(_CELL_NODES.get(sum(axis.sampling == "cell" for axis in axes), 3))

    def along(axis: BareGrid) -> list[tuple[int, float, float]]:
        images = range(-reach, reach + 1) if axis.tails == "wrap" else [0]
        nodes = zip(roots / 2.0 ** (axis.n_qubits + 1), weights, strict=True)
        own = list(nodes) if axis.sampling == "cell" else [(0.0, 1.0)]
        return [(image, image + offset, weight) for image in images for offset, weight in own]

    image, offset, weight = np.moveaxis(np.array([*itertools.product(*map(along, axes))]), -1, 0)
    outermost = abs(image).max(axis=-1) == reach
    groups = [group for group in (~outermost, outermost) if group.any()]
    return [(offset[group], weight[group].prod(axis=-1)) for group in groups]


def _weighted_sum(psi: Any, x: jax.Array, offsets: jax.Array, weights: Any) -> jax.Array:
    total: Any = 0
    count = max(1, _POINTS_AT_ONCE // x.size)
    for start in range(0, len(weights), count):
        points = x + offsets[start : start + count, None]
        values = psi(points.reshape(1, -1, x.shape[-1])).reshape(-1, *points.shape[:2])
        total += (values * weights[None, start : start + count, None].astype(float_dtype())).sum(
            axis=1
        )
    return total
