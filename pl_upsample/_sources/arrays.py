"""An array of amplitudes, such as a signal, an image or a data set of them."""

import functools
import math
from typing import Any, ClassVar

import autograd.numpy as anp
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from autograd.tracer import getval
from numpy.typing import NDArray

from .._base import checks, limits, tensors, tracing
from .._base.arrays import Flag, Real, floats, shape_of
from .._distributions.families.wavefunction import ScaledAmplitudes, squared_size, table_of
from .._distributions.table import Table
from .._grid import Grid, axes_of
from .._workarounds.dynamo import BuiltUncompiled
from .base import Source

Shape = tuple[int, ...]


class Amplitudes(eqx.Module, metaclass=BuiltUncompiled):
    """An array as a state: real or complex, of any shape, and not necessarily normalised.

    It goes wherever a ``Wavefunction`` does, with the grid left out or ``None``. Each axis is
    padded with zeros to a power of two, and the first takes the most significant wires. So a vector
    gives the state of ``qp.AmplitudeEmbedding`` with ``normalize=True`` and ``pad_with=0``. A grid
    for each axis may be given, to say what its indices stand for or to pad it further.

    Args:
        values: a nested list, or an array of NumPy, JAX, Torch or autograd, which can differentiate
            whatever is made from it.
        batched: whether the first axis counts samples, each of which is a state of its own.

    >>> print(pu.amplitudes(pu.Amplitudes([3, 0, -4])).round(3))
    [ 0.6  0.  -0.8  0. ]
    >>> pu.Amplitudes(np.ones((100, 28, 28)), batched=True).n_qubits
    10
    """

    # Torch and autograd differ in what the gradient of a complex number is, so they take it apart.
    _real: Real
    _imag: Real | None
    batched: bool = eqx.field(static=True)

    def __init__(self, values: Any, *, batched: bool = False) -> None:
        checks.option("batched", batched, (False, True))
        shape = _regular_shape(values := tensors.unboxed_containers(values))
        if len(shape) <= batched or 0 in shape:
            wanted = "an axis of samples and at least one more" if batched else "at least one axis"
            raise ValueError(
                f"values must have {wanted}, and none of length 0, but has shape {shape}. "
                f"Pass {'a row for each sample' if batched else 'a vector or an image'}."
            )
        limits.check_table_size(sum(qubits_for(shape[batched:])), math.prod(shape[:batched]))
        checks.unmasked("values", values)
        real, imag = _real_and_imaginary(values)
        self._real = checks.real("values", real, ndims=None)
        self._imag = None if imag is None else checks.real("values", imag, ndims=None)
        self.batched = bool(batched)
        self._valid()

    @property
    def n_qubits(self) -> int:
        """The number of wires that the state takes."""
        return sum(qubits_for(self._shape))

    @property
    def _shape(self) -> Shape:
        """That of one sample."""
        return shape_of(self._real)[self.batched :]

    def _valid(self) -> Flag:
        parts = [self._real] if self._imag is None else [self._real, self._imag]
        finite = [checks.check_rule("values", part, checks.FINITE) for part in parts]
        found = [part if (own := tracing.known(part)) is None else own for part in parts]
        axes = tuple(range(-len(self._shape), 0))
        filled: Any = sum((part != 0).any(axis=axes) for part in found) > 0

        def message() -> str:
            which = f"sample {np.argwhere(~np.asarray(filled))[0, -1]} " if self.batched else ""
            return (
                f"values must have an entry that is not zero, but {which}is all zero, which is no "
                "state. Leave it out, or add a constant to it."
            )

        return checks.all_of([*finite, checks.check_that(filled.all(), message)])

    def __repr__(self) -> str:
        kind = "real" if self._imag is None else "complex"
        return (
            f"Amplitudes(<{kind}, shape {shape_of(self._real)}>{', batched=True' * self.batched})"
        )


class Array(Source):
    """Amplitudes with a grid for each axis."""

    values: Amplitudes

    has_own_slopes: ClassVar[bool] = False

    @classmethod
    def read(cls, value: Any, grid: Any) -> "Array | None":
        if not isinstance(value, Amplitudes):
            return None
        shape = long_axes(value._shape)
        grids = grids_for(shape) if grid is None else axes_of(grid)
        limits.check_table_size(sum(each.n_qubits for each in grids))
        whole = tuple(2**each.n_qubits for each in grids)
        fits = len(shape) == len(whole) and all(map(int.__le__, shape, whole))
        if not fits and shape != (math.prod(whole),):
            raise ValueError(
                f"values must have shape {whole} or less along each axis, to fit the grid or the "
                f"plan, but has shape {value._shape}. Reshape it; for a row of samples, pass "
                "batched=True."
            )
        return cls(grids, value)

    @property
    def is_signed(self) -> bool:
        return True

    @property
    def is_complex(self) -> bool:
        return self.values._imag is not None

    @property
    def shape(self) -> Shape:
        """That of one sample before it is padded, with an axis for each grid."""
        own = long_axes(self.values._shape)
        return own if len(own) == len(self.grids) else tuple(2**n for n in self.qubits)

    def batch_shape(self) -> Shape:
        return shape_of(self.values._real)[: self.values.batched]

    def table(self) -> tuple[Table, Flag]:
        return table_of(ScaledAmplitudes(self._rows(), 0.0)), self.values._valid()

    def amplitudes(self) -> jax.Array:
        batch = self._checked_batch()
        with tracing.eager_if_known(self.arguments()):
            return checks.poison(self._rows(), self.values._valid()).reshape(*batch, -1)

    def _rows(self) -> jax.Array:
        """A unit vector for each sample."""
        parts = [each.reshape(-1, *self.shape) for each in jax.tree.leaves(self.values)]
        if all(isinstance(each, np.ndarray) for each in parts):
            parts = _scaled(np, parts)  # first, as single precision may not hold them
        return _unit_rows([*map(floats, parts)], self.qubits)

    def unnormalised(self) -> NDArray[Any]:
        """The known values of a single sample, in their own units."""
        real, *imag = (np.asarray(each, float) for each in jax.tree.leaves(self.values))
        return (real + 1j * imag[0] if imag else real).reshape(self.shape)


def long_axes(shape: Shape) -> Shape:
    """A shape without its axes of length 1, which take no qubit."""
    return tuple(int(length) for length in shape if length != 1) or (1,)


def qubits_for(shape: Shape) -> tuple[int, ...]:
    """How many qubits each of the long axes takes."""
    return tuple(max(1, (length - 1).bit_length()) for length in long_axes(shape))


def grids_for(shape: Shape) -> tuple[Grid, ...]:
    """The indices along each of the long axes, as grids."""
    return tuple(map(Grid.integers, qubits_for(shape)))


def _regular_shape(values: Any) -> Shape:
    if not isinstance(values, list | tuple):
        if not hasattr(getval(values), "shape") and np.asarray(getval(values)).dtype.kind in "OSU":
            raise TypeError(f"values must be numbers, but has {values!r}. Pass an array of them.")
        return shape_of(values)
    shapes = {() if type(each) in (int, float) else _regular_shape(each) for each in values}
    if len(shapes) > 1:
        first, second, *_ = sorted(shapes)
        raise ValueError(
            f"values must have rows of one shape, but has both {first} and {second}. Pad the "
            "short ones with zeros."
        )
    return (len(values), *next(iter(shapes), ()))


def _real_and_imaginary(values: Any) -> tuple[Any, Any]:
    """The two parts, in the library that the values came in. Real values have None for one."""
    if isinstance(values, list | tuple):
        if tensors.has_tensors(values):
            real, imag = zip(*map(_real_and_imaginary, values), strict=True)
            if all(each is None for each in imag):
                return values, None
            return real, [0 * r if i is None else i for r, i in zip(real, imag, strict=True)]
        values = jnp.asarray(values) if tracing.is_traced(values) else np.asarray(values)
    if tensors.library_of(values) == "torch":
        return (values.real, values.imag) if values.is_complex() else (values, None)
    if not np.iscomplexobj(getval(values)):
        return values, None
    xp = jnp if isinstance(values, jax.Array) else anp
    with tracing.eager_if_known(values):
        return xp.real(values), xp.imag(values)


def _scaled(xp: Any, parts: list[Any]) -> list[Any]:
    """Each sample over its largest entry, so that its squares neither overflow nor vanish."""
    axes = tuple(range(1, parts[0].ndim))
    size = functools.reduce(xp.maximum, [abs(each).max(axes, keepdims=True) for each in parts])
    return [each / (size if xp is np else jax.lax.stop_gradient(size)) for each in parts]


@functools.partial(jax.jit, static_argnums=1)
def _unit_rows(parts: list[jax.Array], qubits: tuple[int, ...]) -> jax.Array:
    real, *imag = _scaled(jnp, parts)
    values = jax.lax.complex(real, *imag) if imag else real
    padding = [(0, 2**n - length) for n, length in zip(qubits, values.shape[1:], strict=True)]
    rows = jnp.pad(values, [(0, 0), *padding]).reshape(len(values), -1)
    return rows / jnp.sqrt(squared_size(rows).sum(axis=-1, keepdims=True))
