"""Run a circuit and its shifted copies. This happens outside JAX, where every value is known."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import autograd
import jax
import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from .. import _checks
from .._templates.distribution import factor_amplitudes
from .._templates.product import spans


@dataclasses.dataclass(frozen=True)
class Circuits:
    """A tape that starts with a ``SignedStatePrep``, and where and how to run it.

    ``inputs`` are the indices of the tape's parameters that vary. The first is the loader's, and
    its value is given as log-weights: turning them into amplitudes here leaves XLA less to compile.
    """

    tape: QuantumScript
    inputs: list[int]
    device: Any
    options: dict[str, Any]

    def bind(self, values: Sequence[Any]) -> QuantumScript:
        """The tape with these values for its inputs."""
        factors = factor_amplitudes(values[0], self.tape[0].hyperparameters["blocks"])
        amplitudes = qp.math.concatenate(factors, axis=-1)
        return self.tape.bind_new_parameters([amplitudes, *values[1:]], self.inputs)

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
        """The tape's result, and its derivative along each of the ``slopes`` of the log-weights.

        Both have the structure of the result; the derivatives gain a leading axis.
        """
        count = 0 if slopes is None else len(slopes)
        return self._outside_jax(functools.partial(self._on_host, value), count, values, slopes)

    def run_adjoint(self, values: Sequence[Any], moving: list[int]) -> Any:
        """Like ``run``, with derivatives in the ``moving`` inputs, by the adjoint method.

        PennyLane refuses that method for a traced state preparation, so it too runs outside JAX.
        """
        count = sum(np.size(values[i]) for i in moving)
        return self._outside_jax(functools.partial(self._adjoint, moving), count, values)

    def _outside_jax(self, function: Any, count: int, *arguments: Any) -> Any:
        shapes = self.shapes()
        stacked = jax.tree.map(lambda s: s.update(shape=(count, *s.shape)), shapes)
        leaves, structure = jax.tree.flatten(shapes)

        def host(*arguments: Any) -> Any:
            totals = function(leaves, *jax.tree.map(lambda a: np.asarray(a)[()], arguments))
            pairs = zip(totals, leaves, strict=True)
            totals = [np.reshape(t, (1 + count, *s.shape)).astype(s.dtype) for t, s in pairs]
            return tuple(
                jax.tree.unflatten(structure, [t[k] for t in totals]) for k in (0, slice(1, None))
            )

        if not _checks.is_traced(arguments):
            return jax.tree.map(_checks.floats, host(*arguments))

        @jax.custom_jvp
        def traced(*arguments: Any) -> Any:
            return jax.pure_callback(host, (shapes, stacked), *arguments, vmap_method="sequential")

        traced.defjvp(_refuse_second_derivatives)
        return traced(*arguments)

    def _adjoint(self, moving: list[int], leaves: list[Any], values: list[Any]) -> list[Any]:
        def flat_result(flat: Any) -> Any:
            inputs = list(values)
            for i, span in zip(moving, spans([values[i].size for i in moving]), strict=True):
                inputs[i] = flat[span].reshape(values[i].shape)
            tape = self.bind(inputs)
            tape.trainable_params = [self.inputs[i] for i in moving]
            (result,) = qp.execute([tape], self.device, "adjoint", "autograd", **self.options)
            parts = [result] if len(leaves) == 1 else list(result)
            return qp.math.concatenate([qp.math.reshape(part, (-1,)) for part in parts])

        start = qp.numpy.array(np.concatenate([values[i].ravel() for i in moving]), dtype=float)
        pull_back, result = autograd.make_vjp(flat_result)(start)
        jacobian = np.array([pull_back(unit) for unit in np.eye(len(result))]).real
        table = np.vstack([result, jacobian.T])
        return [table[:, span] for span in spans([leaf.size for leaf in leaves])]

    def _on_host(self, value: bool, leaves: list[Any], values: list[Any], slopes: Any) -> list[Any]:
        rows = qp.transforms.broadcast_expand(self.bind(values))[0]
        slopes = () if slopes is None else slopes.reshape(len(slopes), -1, slopes.shape[-1])

        # Each circuit adds its result, times a weight, to one slot of one row. Slot 0 is the value.
        jobs = [(row, 0, index, 1.0) for index, row in enumerate(rows) if value]
        for (slot, slope), (index, row) in itertools.product(enumerate(slopes, 1), enumerate(rows)):
            shifts = _shifted(row, slope[index % len(slope)])
            jobs += [(shifted, slot, index, weight) for shifted, weight in shifts]
        results = qp.execute(
            [job[0] for job in jobs], self.device, diff_method=None, **self.options
        )

        totals = [np.zeros((1 + len(slopes), len(rows), leaf.size // len(rows))) for leaf in leaves]
        for (_, slot, index, weight), result in zip(jobs, results, strict=True):
            for total, part in zip(totals, jax.tree.leaves(result), strict=True):
                total[slot, index] += weight * np.ravel(part)
        return totals


def _shifted(tape: QuantumScript, slope: Any) -> list[tuple[QuantumScript, float]]:
    """Two circuits for each block that moves, with their weights r and -r."""
    load, *rest = tape.operations
    amplitudes, circuits = np.asarray(load.data[0], dtype=float), []
    for span in spans([2**n for n in load.hyperparameters["blocks"]]):
        state, score = amplitudes[span], slope[span].astype(float)
        direction = state * (score - score[state.argmax()]) / 2
        size = abs(direction).max()
        if size == 0:  # the derivative is exactly 0, and has no direction
            continue
        direction /= size
        direction -= state * (state * direction).sum()  # this is the normalisation's derivative
        length = np.sqrt((direction * direction).sum())
        for sign in (1, -1):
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
