"""Run a circuit and its shifted copies. This happens outside JAX, where every value is known."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from .. import _checks
from .._templates.product import spans


@dataclasses.dataclass(frozen=True)
class Circuits:
    """A tape that starts with a ``SignedStatePrep``, and where and how to run it.

    ``inputs`` are the indices of the tape's parameters that vary; the first is the amplitudes.
    """

    tape: QuantumScript
    inputs: list[int]
    device: Any
    options: dict[str, Any]

    def bind(self, values: Sequence[Any]) -> QuantumScript:
        """The tape with these values for its inputs."""
        return self.tape.bind_new_parameters(list(values), self.inputs)

    def shapes(self) -> Any:
        """The structure of the tape's result."""
        width = len(self.device.wires or self.tape.wires)
        batch = () if self.tape.batch_size is None else (self.tape.batch_size,)

        def nest(items: list[Any]) -> Any:
            return items[0] if len(items) == 1 else tuple(items)

        def shape(measurement: Any, shots: int | None) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(
                batch + measurement.shape(shots, width), _checks.float_dtype()
            )

        return nest(
            [
                nest([shape(m, s) for m in self.tape.measurements])
                for s in list(self.tape.shots) or [None]
            ]
        )

    def run(self, values: Sequence[Any], slopes: Any = None, *, value: bool = True) -> Any:
        """The tape's result, and its derivative along each of the ``slopes`` of the amplitudes.

        Both have the structure of the result; the derivatives gain a leading axis.
        """
        shapes = self.shapes()
        count = 0 if slopes is None else len(slopes)
        stacked = jax.tree.map(lambda s: s.update(shape=(count, *s.shape)), shapes)
        host = functools.partial(self._on_host, shapes, value)
        if not _checks.is_traced((values, slopes)):
            return jax.tree.map(_checks.floats, host(values, slopes))

        @jax.custom_jvp
        def traced(values: Any, slopes: Any) -> Any:
            return jax.pure_callback(
                host, (shapes, stacked), values, slopes, vmap_method="sequential"
            )

        traced.defjvp(_refuse_second_derivatives)
        return traced(values, slopes)

    def _on_host(self, shapes: Any, value: bool, values: Any, slopes: Any) -> Any:
        tape = self.bind([np.asarray(each)[()] for each in values])
        rows = qp.transforms.broadcast_expand(tape)[0]
        slopes = np.zeros((0, 1)) if slopes is None else np.asarray(slopes)
        slopes = slopes.reshape(len(slopes), -1, slopes.shape[-1]) if len(slopes) else ()

        # Each circuit adds its result, times a weight, to one slot of one row. Slot 0 is the value.
        jobs = [(row, 0, index, 1.0) for index, row in enumerate(rows) if value]
        for (slot, slope), (index, row) in itertools.product(enumerate(slopes, 1), enumerate(rows)):
            shifts = _shifted(row, slope[index % len(slope)])
            jobs += [(shifted, slot, index, weight) for shifted, weight in shifts]
        results = qp.execute(
            [job[0] for job in jobs], self.device, diff_method=None, **self.options
        )

        leaves, structure = jax.tree.flatten(shapes)
        totals = [np.zeros((1 + len(slopes), len(rows), leaf.size // len(rows))) for leaf in leaves]
        for (_, slot, index, weight), result in zip(jobs, results, strict=True):
            for total, part in zip(totals, jax.tree.leaves(result), strict=True):
                total[slot, index] += weight * np.ravel(part)
        totals = [
            t.reshape(len(t), *s.shape).astype(s.dtype) for t, s in zip(totals, leaves, strict=True)
        ]
        return structure.unflatten([t[0] for t in totals]), structure.unflatten(
            [t[1:] for t in totals]
        )


def _shifted(tape: QuantumScript, slope: Any) -> list[tuple[QuantumScript, float]]:
    """Two circuits for each block that moves, with their weights r and -r."""
    load, *rest = tape.operations
    amplitudes, circuits = np.asarray(load.data[0], dtype=float), []
    for span in spans([2**n for n in load.hyperparameters["blocks"]]):
        state, direction = amplitudes[span], slope[span].astype(float)
        size = abs(direction).max()
        if size == 0:  # the derivative is exactly 0, and has no direction
            continue
        direction /= size
        direction -= state * ((state * direction).sum() / (state * state).sum())  # rounding only
        length = np.sqrt((direction * direction).sum())
        for sign in (1, -1) if length != 0 else ():
            data = amplitudes.copy()
            data[span] = (state + sign * direction / length) / np.sqrt(2)
            shifted = qp.ops.functions.bind_new_parameters(load, [data])
            circuits.append((tape.copy(operations=[shifted, *rest]), sign * size * length))
    return circuits


def _refuse_second_derivatives(*_: Any) -> Any:
    raise ValueError(
        "state_shift gives first derivatives only. For higher ones, use the QNode without it, with "
        'diff_method="backprop" or with max_diff=2.'
    )
