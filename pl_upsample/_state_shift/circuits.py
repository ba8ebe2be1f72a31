"""Run a circuit and its shifted copies. This happens outside JAX, where every value is known."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from .._base import arrays, limits, tracing
from .._circuits.product import spans
from .._templates.as_gates import as_gates
from .._templates.machinery.encoding import Encoding
from .._workarounds.callback import host_callback
from .._workarounds.pennylane.devices import reseeded
from .shifts import shifted


class Inputs(NamedTuple):
    """The values that a tape is run with."""

    data: Any  # the loaders', end to end; making amplitudes of them here leaves XLA less to compile
    gates: list[Any]  # the other parameters that vary
    key: Any  # the bits of the device's JAX key, or None


class Outcome(NamedTuple):
    """A tape's result, and its derivatives in the same structure, along a leading axis."""

    value: Any
    slopes: Any

    def along(self, tangents: Iterable[Any]) -> Any:
        """The change of the result, for tangents that have an entry for each slope in all."""
        flat = jnp.concatenate([arrays.floats(tangent).ravel() for tangent in tangents])
        return jax.tree.map(lambda each: jnp.tensordot(flat, each, 1), self.slopes)


class _Job(NamedTuple):
    """A circuit whose result, times ``weight``, is added to one slot of one row of the batch."""

    tape: QuantumScript
    weight: float
    slot: int  # 0 for the value, and then one for each slope
    row: int


@dataclasses.dataclass(frozen=True)
class Circuits:
    """A tape that starts with a ``SignedStatePrep``, and where and how to run it.

    ``varying`` are the indices of the tape's parameters that ``Inputs.gates`` stand for.
    """

    tape: QuantumScript
    encodings: list[Encoding]  # of the loaders that it stands for
    varying: list[int]
    device: Any
    options: dict[str, Any]

    def bind(self, inputs: Inputs) -> QuantumScript:
        """The tape with these values."""
        pairs = zip(self.encodings, self._split(inputs.data), strict=True)
        blocks = [block for encoding, data in pairs for block in encoding.unit_vectors(data)]
        amplitudes = qp.math.concatenate(blocks, axis=-1)
        return self.tape.bind_new_parameters([amplitudes, *inputs.gates], [0, *self.varying])

    def _split(self, data: Any) -> list[Any]:
        return [data[..., span] for span in spans([sum(each.sizes) for each in self.encodings])]

    def seeded_device(self, inputs: Inputs) -> Any:
        """The device, with a NumPy generator in place of any JAX key."""
        return self.device if inputs.key is None else reseeded(self.device, inputs.key)

    def shapes(self) -> Any:
        """The structure of the tape's result."""
        width = len(self.device.wires or self.tape.wires)
        batch = () if self.tape.batch_size is None else (self.tape.batch_size,)

        def nest(items: list[Any]) -> Any:
            return items[0] if len(items) == 1 else tuple(items)

        def shape(measurement: Any, shots: int | None) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(
                batch + measurement.shape(shots, width), arrays.float_dtype()
            )

        return nest(
            [
                nest([shape(m, s) for m in self.tape.measurements])
                for s in list(self.tape.shots) or [None]
            ]
        )

    def run(self, inputs: Inputs, slopes: Any = None, *, value: bool = True) -> Outcome:
        """The tape's result, and its derivative along each of the ``slopes`` of the data."""
        count = 0 if slopes is None else len(slopes)
        return self.outside_jax(functools.partial(self._on_host, value), count, inputs, slopes)

    def outside_jax(self, function: Callable[..., Any], count: int, *arguments: Any) -> Outcome:
        """Call ``function`` with NumPy arguments.

        It gives an array for each leaf of the result: the value, and then ``count`` slopes.
        """
        shapes = self.shapes()
        stacked = jax.tree.map(lambda s: s.update(shape=(count, *s.shape)), shapes)
        leaves, structure = jax.tree.flatten(shapes)

        def host(*arguments: Any) -> Outcome:
            totals = function(*jax.tree.map(lambda a: np.asarray(a)[()], arguments))
            pairs = zip(totals, leaves, strict=True)
            totals = [np.reshape(t, (1 + count, *s.shape)).astype(s.dtype) for t, s in pairs]
            value, slopes = ([t[k] for t in totals] for k in (0, slice(1, None)))
            return Outcome(*(jax.tree.unflatten(structure, each) for each in (value, slopes)))

        if not tracing.is_traced(arguments):
            return jax.tree.map(arrays.floats, host(*arguments))

        @jax.custom_jvp
        def traced(*arguments: Any) -> Outcome:
            return host_callback(host, Outcome(shapes, stacked), *arguments)

        traced.defjvp(_refuse_second_derivatives)
        return traced(*arguments)

    def _on_host(self, value: bool, inputs: Inputs, slopes: Any) -> list[Any]:
        rows = qp.transforms.broadcast_expand(self.bind(inputs))[0]
        slopes = () if slopes is None else slopes.reshape(len(slopes), -1, slopes.shape[-1])

        is_log = [not each.forms for each in self.encodings for _ in each.blocks]
        jobs = [_Job(tape, 1.0, 0, row) for row, tape in enumerate(rows) if value]
        for (slot, slope), (row, tape) in itertools.product(enumerate(slopes, 1), enumerate(rows)):
            load, *rest = tape.operations
            with qp.QueuingManager.stop_recording():
                for each, weight in shifted(load, slope[row % len(slope)], is_log):
                    jobs.append(_Job(tape.copy(operations=[each, *rest]), weight, slot, row))
        tapes, device = [job.tape for job in jobs], self.seeded_device(inputs)
        if len(self.tape[0].wires) > limits.MAX_TABLE_QUBITS:
            tapes = as_gates(tapes)[0]
        results = qp.execute(tapes, device, diff_method=None, **self.options)

        sizes = [leaf.size // len(rows) for leaf in jax.tree.leaves(self.shapes())]
        totals = [np.zeros((1 + len(slopes), len(rows), size)) for size in sizes]
        for job, result in zip(jobs, results, strict=True):
            for total, part in zip(totals, jax.tree.leaves(result), strict=True):
                total[job.slot, job.row] += job.weight * np.ravel(part)
        return totals


def _refuse_second_derivatives(*_: Any) -> Any:
    raise ValueError(
        "state_shift gives first derivatives only. For higher ones, use the QNode without it, with "
        'diff_method="backprop" or with max_diff=2.'
    )
