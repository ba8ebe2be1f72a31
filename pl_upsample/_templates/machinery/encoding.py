"""What the data of a loader of blocks mean, and what follows from them.

Distributions are stored as log-weights, which keep their tails. If any block is a wavefunction, all
are stored as normalised amplitudes, which keep their slopes at zeros. The data are always real: a
complex block has its real parts and then its imaginary parts. A block that depends on earlier ones
has one such row for each of their readings.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from ..._base import limits, tensors, tracing
from ..._base.dependence import Dependence, Parents
from ..._circuits import product, signed, unitaries, upsampling
from ..._circuits.gates import Counts, Gate, check_gate_count
from ..._circuits.signed import Form
from ..._tables.folding import fold
from .arguments import Tensor
from .export import operations
from .kernels import run_kernel
from .levels import Step


def packed(states: Sequence[Any]) -> Any:
    """The data for real and complex amplitudes, in NumPy or JAX."""
    xp: Any = jnp if any(isinstance(each, jax.Array) for each in states) else np
    parts = [part for s in states for part in ([s.real, s.imag] if xp.iscomplexobj(s) else [s])]
    return xp.concatenate(parts, axis=-1)


class Encoding(NamedTuple):
    """Each block's number of qubits, the most significant first; their forms, unless the data
    are log-weights; and their parents, unless they are independent.
    """

    blocks: tuple[int, ...]
    forms: tuple[Form, ...] = ()
    parents: Parents = ()

    @classmethod
    def of(cls, op: Operator) -> "Encoding":
        return cls(*(op.hyperparameters.get(name, ()) for name in cls._fields))

    @classmethod
    def side_by_side(cls, encodings: Sequence["Encoding"]) -> "Encoding":
        """The encoding of the amplitudes of several loaders."""
        blocks, forms, parents = list[int](), list[Form](), list[tuple[int, ...]]()
        for each in encodings:
            parents += [tuple(len(blocks) + i for i in own) for own in each.dependence.parents]
            blocks += each.blocks
            forms += each.as_amplitudes().forms
        return cls(tuple(blocks), tuple(forms), tuple(parents) if any(parents) else ())

    def as_amplitudes(self) -> "Encoding":
        """The encoding of amplitudes that are real wherever these are."""
        forms = self.forms or ("real",) * len(self.blocks)
        return self._replace(forms=tuple("real" if f == "real" else "complex" for f in forms))

    @property
    def dependence(self) -> Dependence:
        return Dependence(self.blocks, self.parents or ((),) * len(self.blocks))

    @property
    def rows(self) -> list[int]:
        """How many rows each block has."""
        return [self.dependence.shape(index)[0] for index in range(len(self.blocks))]

    @property
    def sizes(self) -> list[int]:
        """How many numbers each block has."""
        each = zip(self.rows, self.blocks, self.as_amplitudes().forms, strict=True)
        return [rows * 2 ** (n + (form != "real")) for rows, n, form in each]

    def split(self, data: Tensor) -> list[Tensor]:
        """The data of each block."""
        return (
            [data] if len(self.blocks) == 1 else [data[..., s] for s in product.spans(self.sizes)]
        )

    def unit_vectors(self, data: Tensor) -> list[Tensor]:
        """The data of each block as amplitudes, a complex block's still in two parts."""
        kernel = _normalised if self.forms else _roots
        return [
            run_kernel(kernel, block) if rows == 1 else _flat(run_kernel(kernel, _in(rows, block)))
            for block, rows in zip(self.split(data), self.rows, strict=True)
        ]

    def state(self, data: Tensor) -> Tensor:
        """The state of all the blocks."""
        if len(self.blocks) == 1 and not self.forms:
            return run_kernel(_roots, data)
        states = self.unit_vectors(data)
        if self.parents:
            limits.check_table_size(sum(self.blocks), len(data) if len(data.shape) > 1 else 1)
            states = [_in(rows, block) for rows, block in zip(self.rows, states, strict=True)]
        for index, n in enumerate(self.blocks):
            if states[index].shape[-1] != 2**n:
                states[index] = run_kernel(_complex, states[index])
        return self.dependence.joined(states) if self.parents else product.state(states)

    def steps(self, data: Tensor, wires: qp.wires.Wires) -> list[Step]:
        """The unitary of the gates, for ``default.qubit``."""
        found = []
        for index, (block, form, span) in enumerate(self._blocks(data)):
            if controls := [wires[wire] for wire in self.dependence.controls(index)]:
                own, trees = list(wires[span]), run_kernel(fold, _in(self.rows[index], block))
                for k, level in enumerate(upsampling.row_levels(trees), 1):
                    on = [own[-k], *controls, *own[len(own) + 1 - k :]]
                    found.append(Step(on, level, unitaries.multiplexed))
                continue
            if form is None:
                found.append(Step(wires[span], run_kernel(fold, block), unitaries.upsampling))
                continue
            tree, phases = run_kernel(signed.polar, block, form=form, guard=_varies(block))
            load = Step(wires[span], tree, unitaries.upsampling)
            if phases is None:
                found.append(load)
            else:
                overall, rest = run_kernel(_global_and_rest, phases)
                found += [
                    Step(wires[span][:1], overall, unitaries.phases),
                    load,
                    Step(wires[span], rest, unitaries.phases),
                ]
        return found

    def operations(self, name: str, data: Tensor, wires: qp.wires.Wires) -> list[Operator]:
        """The gates: one circuit for each block."""
        each = zip(self.blocks, self.rows, strict=True)
        check_gate_count(max(n + rows.bit_length() - 1 for n, rows in each))
        gates, slot, dependence = list[Gate](), 0, self.dependence
        for index, (_, form, _) in enumerate(self._blocks(data)):
            own = signed.gates(
                form or "real", dependence.wires(index), slot, dependence.controls(index)
            )
            gates, slot = gates + own, slot + sum(gate.slot is not None for gate in own)

        def to_angles(data: Tensor) -> Tensor:
            angles = [
                run_kernel(signed.gate_angles, _in(rows, block), form=form, guard=_varies(block))
                if form
                else run_kernel(upsampling.row_gate_angles, run_kernel(fold, _in(rows, block)))
                for (block, form, _), rows in zip(self._blocks(data), self.rows, strict=True)
            ]
            return qp.math.concatenate(angles, axis=-1)

        return operations(name, gates, wires, data, to_angles)

    def counts(self) -> Counts:
        """How many gates of each kind there are."""
        each = zip(self.forms or self.as_amplitudes().forms, self.blocks, self.rows, strict=True)
        counts = (Counter(signed.counts(form, n, rows.bit_length() - 1)) for form, n, rows in each)
        return dict(sum(counts, Counter()))

    def _blocks(self, data: Tensor) -> list[tuple[Tensor, Form | None, slice]]:
        """Each block's data, form and wires. PennyLane may have put other data into a template
        whose phase was linear, so that form is checked again.
        """
        found = []
        forms: Sequence[Form | None] = self.forms or [None] * len(self.blocks)
        for block, form, span in zip(
            self.split(data), forms, product.spans(self.blocks), strict=True
        ):
            if form == "linear":
                known = None if _varies(block) else tracing.known(block).real
                linear = known is not None and signed.has_linear_phase(_complex(np, known))
                block, form = (known, form) if linear else (block, "complex")
            found.append((block, form, span))
        return found


def _in(rows: int, block: Tensor) -> Tensor:
    with tracing.eager_if_known(block):
        return block.reshape(*block.shape[:-1], rows, -1)


def _flat(rows: Tensor) -> Tensor:
    return rows.reshape(*rows.shape[:-2], -1)


def _varies(data: Tensor) -> bool:
    trainable = tensors.library_of(data) and qp.math.requires_grad(data)
    return tracing.is_traced(data) or tensors.varies(data) or bool(trainable)


def _roots(xp: Any, log: Tensor) -> Tensor:
    if tensors.library_of(log) == "torch" and log.is_floating_point():
        return (log.log_softmax(-1) * 0.5).exp()  # each operation adds a node to the backward pass
    peak = xp.max(qp.math.detach(log), axis=-1, keepdims=True)
    return _normalised(xp, xp.exp((log - peak) / 2))


def _normalised(xp: Any, state: Tensor) -> Tensor:
    return state / xp.sqrt(xp.sum(state * state, axis=-1, keepdims=True))


def _complex(_: Any, parts: Tensor) -> Tensor:
    size = parts.shape[-1] // 2
    return parts[..., :size] + 1j * parts[..., size:]


def _global_and_rest(xp: Any, phases: Tensor) -> tuple[Tensor, Tensor]:
    """The phases of RZ(-2 g) on one wire, and the phi."""
    mean = xp.sum(phases, axis=-1, keepdims=True) / phases.shape[-1]
    return xp.concatenate([mean, -mean], axis=-1), phases - mean
