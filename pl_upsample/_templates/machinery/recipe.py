"""How a template's data follow from the few numbers that are differentiated.

JAX sees a loader's 2**n log-weights, but the state-shift rule has to know that they come from, say,
just mu and sigma. So while ``recording`` is on, a loader keeps the program that made its data. It
must trace that at once, as a ``Density`` may close over a variable that then changes.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import jax

from ..._base import tensors, tracing
from ..._base.arrays import float_dtype, floats, shape_of
from ..._base.bridge import of_tensors
from ..._workarounds.precision import in_float64

_recording = ContextVar("recording", default=False)


@contextlib.contextmanager
def recording() -> Iterator[None]:
    """A context in which loaders keep their recipes."""
    token = _recording.set(True)
    try:
        yield
    finally:
        _recording.reset(token)


class Recipe:
    """A traced program, and the ``sources`` that it starts from: tensors, or traced values."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
        self._tensors, of_arrays = of_tensors(function, arguments)
        with in_float64() if self._tensors else contextlib.nullcontext():
            shapes = [jax.ShapeDtypeStruct(shape_of(t), float_dtype()) for t in self._tensors]
            self._program = jax.make_jaxpr(of_arrays)(*shapes)
        traced = [each for each in self._program.consts if tracing.is_traced(each)]
        self.sources = self._tensors + traced

    def __call__(self, replacements: dict[int, Any]) -> jax.Array:
        """The data for other sources, which are keyed by the ``id`` of those they replace."""
        constants = [replacements.get(id(each), each) for each in self._program.consts]
        arrays = [floats(replacements[id(each)]) for each in self._tensors]
        return jax.core.eval_jaxpr(self._program.jaxpr, constants, *arrays)[0]

    def __deepcopy__(self, memo: Any) -> "Recipe":
        return self


def recipe_for(data: Any, function: Callable[..., Any], *arguments: Any) -> Recipe | None:
    """The recipe of ``data = function(*arguments)``, if recipes are kept and the data may vary."""
    if not _recording.get():
        return None
    if tensors.has_tensors(data) and tensors.has_tensors(arguments):
        return Recipe(function, arguments)
    if tracing.is_traced(data):  # any tensors beside JAX's values are constants
        fixed = tensors.as_constants(arguments, "JAX")
        return Recipe(lambda: function(*fixed), ())
    return None
