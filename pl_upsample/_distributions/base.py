"""What every distribution provides."""

import abc
import contextlib
import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._base import arrays, checks, programs, tracing
from .._base.arrays import Flag, Real, shape_of
from .._base.bare_grid import BareGrid
from .._base.checks import Rule
from .._workarounds.dynamo import BuiltUncompiled
from .._workarounds.methods import PlainMethods
from .table import Masses, Table


def parameter(rule: Rule) -> Any:
    """Declare a real field: a scalar, or a batch of them, that obeys ``rule``."""
    return eqx.field(metadata={"rule": rule})


def static(**options: Any) -> Any:
    """Declare a field that is part of the structure, and not a leaf."""
    return eqx.field(static=True, **options)


def common_batch(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The one batch shape, ``()`` or ``(rows,)``, that the named shapes agree on."""
    batches = {shape for shape in shapes.values() if shape}
    if len(batches - {(1,)}) > 1 or any(len(shape) > 1 or 0 in shape for shape in batches):
        listed = ", ".join(f"{name} has batch shape {shape}" for name, shape in shapes.items())
        raise ValueError(
            f"parameters must share one batch axis, but {listed}. "
            "Give them equal lengths, and use jax.vmap for further axes."
        )
    return max(batches, default=())


class Distribution(PlainMethods, metaclass=BuiltUncompiled):
    """Base of the package's distributions: immutable pytrees of their parameters.

    A family subclasses ``FromLogDensity`` or ``Discrete``, and writes ``_log_pdf`` and
    ``_support``. The other methods are for closed forms, and for distributions made of others.
    """

    def __check_init__(self) -> None:
        if self._is_built_in:  # what a user's function gives depends on the grid that it meets
            self._batch_shape()
        self._valid()

    def __repr__(self) -> str:
        fields = (
            f"{f.name}={show(getattr(self, f.name))}" for f in dataclasses.fields(self) if f.repr
        )
        return f"{type(self).__name__}({', '.join(fields)})"

    @property
    def _is_built_in(self) -> bool:
        """Whether tabulating runs none of the user's code, so that compiling it can be cached."""
        return True

    @property
    def _is_pinned(self) -> bool:
        """Whether it holds the user's or Torch's code in a form that ``programs`` may compile."""
        return False

    def _pinned(self) -> "Distribution":
        """A copy with any such code pinned. It has the same leaves, and perhaps others."""
        if not self._is_built_in:
            raise programs.Uncompilable
        return self

    def _valid(self) -> Flag:
        """Check the parameters. This runs on use too, as optimisers bypass the constructor."""
        return checks.all_of(
            checks.check_rule(name, getattr(self, name), rule)
            for name, rule in rules_of(self).items()
        )

    def _batch_shape(self) -> tuple[int, ...]:
        return common_batch({name: shape_of(getattr(self, name)) for name in rules_of(self)})

    def _dimension(self) -> int | None:
        """The number of variables of a joint distribution; None for a scalar one."""
        return None

    def _is_discrete(self) -> bool:
        return False

    def _is_normalised(self) -> bool:
        """Whether ``_log_pdf`` integrates to 1, whatever the parameters."""
        return True

    def _support(self) -> tuple[Real, Real]:
        """Bounds outside which there is no mass, as far as they are declared."""
        return -np.inf, np.inf

    def _masses(self, low: jax.Array, high: jax.Array) -> Masses:
        """The mass between rows of ends, for a continuous variable that is not a mixture."""
        raise NotImplementedError

    def _parts(self) -> list[tuple[Real, "Distribution"]]:
        """The distribution as a weighted sum of ones that are not mixtures."""
        return [(1.0, self)]

    @abc.abstractmethod
    def _log_pdf(self, x: jax.Array) -> jax.Array:
        """The log-density (or log-mass) at rows of points."""

    @abc.abstractmethod
    def _on_log_axis(self) -> "Distribution":
        """The distribution of a log grid's x."""

    @abc.abstractmethod
    def _table(self, grid: BareGrid) -> Table:
        """The density at the grid's x, under the grid's tail rule."""

    def _normalised_table(self, grid: BareGrid) -> Table:
        """The table of a density that integrates to 1, as a mixture needs it."""
        return self._table(grid)


def store(distribution: Distribution, **values: Any) -> None:
    """Set a family's real parameters from its constructor's arguments."""
    for name, value in values.items():
        setattr(distribution, name, checks.real(name, value, ndims=(0, 1)))


def rules_of(distribution: Distribution) -> dict[str, Rule]:
    """The rule of each field that was declared a ``parameter``."""
    return _rules(type(distribution))


@functools.cache
def _rules(family: Any) -> dict[str, Rule]:
    fields = dataclasses.fields(family)
    return {field.name: field.metadata["rule"] for field in fields if "rule" in field.metadata}


def arguments_of(distribution: Distribution) -> list[Any]:
    """The pytree's leaves, and the arrays that the user's code closes over."""
    leaves = jax.tree.leaves(distribution)
    if distribution._is_built_in or tracing.is_traced(leaves):
        return leaves
    size = distribution._dimension()
    point = jax.ShapeDtypeStruct((1, 1, size) if size else (1, 1), arrays.float_dtype())
    return leaves + list(jax.make_jaxpr(lambda x: distribution._log_pdf(x))(point).consts)


_compiled_log_pdf = jax.jit(lambda distribution, x: distribution._log_pdf(x))


def _log_pdf_and_nothing(pair: tuple[Distribution, jax.Array]) -> tuple[jax.Array, None]:
    return pair[0]._log_pdf(pair[1]), None


def log_pdf_of(distribution: Distribution, x: jax.Array) -> jax.Array:
    """The log-density at rows of points, compiled unless it runs code that is not pinned."""
    if distribution._is_built_in:
        return _compiled_log_pdf(distribution, x)
    if distribution._is_pinned and not tracing.is_traced((distribution, x)):
        with contextlib.suppress(programs.Uncompilable):
            return programs.linearise(_log_pdf_and_nothing, (distribution, x), ())[0]
    return distribution._log_pdf(x)


def show(value: Any) -> str:
    """A parameter as it appears in a repr."""
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))}{',' * (len(value) == 1)})"
    if not eqx.is_array(value) or tracing.is_traced(value):
        return repr(value)
    return np.array2string(
        np.asarray(value), separator=", ", formatter={"float_kind": "{:.6g}".format}
    )
