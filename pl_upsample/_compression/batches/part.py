"""The circuit that all the samples of a data set share, as a plan holds it."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import arrays, tensors, tracing
from ..._base.arrays import floats
from ..._circuits import signed
from ..._circuits.gates import Gate
from ..._sources.arrays import Amplitudes, Array, Shape, long_axes, qubits_for
from ..._sources.base import Source
from ..file_checks import Record, read_floats, read_indices, read_pairs, require
from .chain import Chain
from .derivatives import encoded, states
from .encoder import Encoder

MOST_QUBITS = 16


@dataclasses.dataclass(frozen=True, eq=False)
class SharedPart:
    """The encoder's chain; or, without an encoder, the exact circuit."""

    qubits: tuple[int, ...]
    shape: Shape  # of a sample before it is padded
    is_complex: bool
    encoder: Encoder | None = None

    @property
    def _form(self) -> signed.Form:
        return "complex" if self.is_complex else "real"

    def circuit(self) -> list[Gate]:
        """The gates, with a slot for each entry of a row of angles."""
        if self.encoder is None:
            return signed.gates(self._form, range(sum(self.qubits)), 0)
        return self.encoder.chain.gates()

    def as_samples(self, values: Any) -> Amplitudes:
        """A bare array, as one sample or as a row for each."""
        shape = arrays.shape_of(tensors.unboxed_containers(values))
        return Amplitudes(values, batched=len(shape) > 1 and shape != self.shape)

    def targets(self, source: Source) -> jax.Array:
        """The source's states, as the real rows that a chain takes."""
        if isinstance(source, Array):
            self._check_shape(source)
        found = source.amplitudes()
        if jnp.iscomplexobj(found) and not self.is_complex:
            raise ValueError(
                "distribution must be real, as the plan's own samples are, but is complex. Make "
                "the plan from complex samples."
            )
        with tracing.eager_if_known(found):
            rows = found.reshape(-1, found.shape[-1])
            return jnp.hstack([rows.real, -rows.imag]) if self.is_complex else rows

    def angles_for(self, targets: jax.Array) -> jax.Array:
        """A row of angles for each target, differentiably."""
        with tracing.eager_if_known(targets):
            if self.encoder is not None:
                return encoded(self.encoder, targets)
            return _exact_angles(targets, self._form, tracing.is_traced(targets))

    def infidelity_for(self, targets: jax.Array) -> jax.Array:
        """The mean infidelity at those angles, differentiably."""
        with tracing.eager_if_known(targets):
            if self.encoder is None:
                return 0 * targets.sum()  # an invalid sample still gives NaN
            found = states(self.encoder.chain, self.angles_for(targets))
            return self.infidelities(jnp, found, targets).mean()

    def infidelities(self, xp: Any, found: Any, targets: Any) -> Any:
        """Of each row, as a sum of squares that keeps its digits."""
        if self.is_complex:
            found, targets = (_joined(*xp.split(each, 2, axis=1)) for each in (found, targets))
        rest = targets - (found.conj() * targets).sum(axis=1, keepdims=True) * found
        return (rest * rest.conj()).real.sum(axis=1)

    def _check_shape(self, source: Array) -> None:
        padded = tuple(2**n for n in self.qubits)
        if source.shape not in (self.shape, padded):
            raise ValueError(
                f"values must have samples of shape {self.shape}, as the plan's own are, but has "
                f"{long_axes(source.shape)}. Reshape them; for several, pass batched=True."
            )

    def record(self) -> Record:
        encoder = self.encoder and {
            "pairs": self.encoder.chain.pairs,
            "anchors": self.encoder.anchors.tolist(),
            "typical": self.encoder.typical,
        }
        sizes = {"qubits": self.qubits, "shape": self.shape}
        return {**sizes, "complex": self.is_complex, "encoder": encoder}

    @classmethod
    def from_record(cls, record: Record) -> "SharedPart":
        qubits = read_indices(record["qubits"], MOST_QUBITS + 1)
        shape = read_indices(record["shape"], 2**MOST_QUBITS + 1)
        fits = all(0 < a <= b for a, b in zip(qubits_for(shape), qubits, strict=True))
        require(fits and math.prod(shape) and sum(qubits) <= MOST_QUBITS, "a shape does not fit")
        part, own = cls(qubits, shape, bool(record["complex"])), record["encoder"]
        if own is None:
            return part
        chain = Chain(sum(qubits), part.is_complex, read_pairs(own["pairs"], sum(qubits)))
        anchors = np.array([read_floats(row, chain.count) for row in own["anchors"]])
        sound = chain.n_qubits > 1 and len(anchors) and 0 <= own["typical"] <= 1
        require(sound, "an encoder is incomplete")
        return dataclasses.replace(part, encoder=Encoder(chain, anchors, float(own["typical"])))


def _joined(real: Any, imag: Any) -> Any:
    return real + 1j * imag


@functools.partial(jax.jit, static_argnums=(1, 2))
def _exact_angles(targets: jax.Array, form: signed.Form, guard: bool) -> jax.Array:
    if form == "complex":
        targets = targets * floats(np.repeat([[1, -1]], targets.shape[1] // 2, axis=1))
    return signed.gate_angles(jnp, targets[:, None], form, guard)
