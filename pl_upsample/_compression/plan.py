"""What ``compress`` returns."""

import dataclasses
import math
import weakref
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from .._base import arrays, tracing
from .._base.arrays import Floats
from .._base.bridge import bridged
from .._base.grid_warnings import quiet
from .._base.json_file import PathLike
from .._base.progress import bar
from .._circuits.gates import Gate, cnot_count, cnot_depth
from .._circuits.layout import gates_of, layout_of
from .._circuits.routing import routed
from .._sources.arrays import Amplitudes, Array
from .._sources.base import Source
from .._sources.compiled import from_table
from .._sources.convert import source_of
from .._sources.weights import is_table
from .batches.part import SharedPart
from .batches.planning import Encoded
from .files import PLAN_FILE, attributes_of, record_of
from .machine import Machine, with_every_wire
from .methods.table.part import TablePart
from .parts import Part


def joint_infidelity(parts: Sequence[Any]) -> Any:
    """One minus the product of the fidelities, without cancellation."""
    total = 0.0
    for part in parts:
        total = total + part - total * part
    return total


def one_member(source: Source) -> Source:
    """The source, unless it is a batch."""
    if source.batch_shape():
        raise ValueError(
            "distribution must not be a batch for a compressed circuit. Make the plan from "
            "one member, and use jax.vmap over plan.angles_for; or make it from "
            "Amplitudes(samples, batched=True)."
        )
    return source


def _placed(xp: Any, angles: Sequence[Any], slots: Any) -> Any:
    return xp.concatenate(angles)[slots]


_compiled_placed = jax.jit(_placed, static_argnums=0)


class CompressionPlan:
    """A fixed layout of rotations and CNOTs, with its angles. ``compress`` makes one.

    Attributes:
        angles: one for each rotation, for ``CompressedStatePrep``; for a data set, a row of them
            for each sample.
        cnots: the number of CNOTs.
        infidelity: ``1 - |<exact|circuit>|**2`` at ``angles``; for a data set, its mean.
        estimated: whether ``infidelity`` is an estimate, as it is past 24 qubits.
        standard_error: that of an estimate from random samples, as for many variables; else 0.
        n_qubits: the number of wires.
        wires: the nodes of ``coupling`` that the plan uses, the most significant first, to pass to
            ``CompressedStatePrep``. Without a coupling, 0 to ``n_qubits - 1``.
    """

    _of_amplitudes = False  # whether a bare array stands for amplitudes, and not for weights
    _shared: SharedPart | None = None  # the circuit of a data set, which takes the place of parts

    def __init__(
        self,
        parts: Sequence[Part],
        grid: Any,
        infidelity: float,
        estimated: bool,
        found: Sequence[Source] = (),
        machine: Machine | None = None,
        standard_error: float = 0.0,
    ) -> None:
        self._parts, self._grid = tuple(parts), grid
        machine = machine or Machine()
        self._lay_out(machine.gates(parts), sum(sum(part.qubits) for part in parts), machine)
        self._of_amplitudes = any(isinstance(each, Array) for each in found)
        self.angles: Floats = self._whole(np, [part.moving_angles for part in parts], found)
        self.angles.flags.writeable = False
        self.infidelity, self.estimated = infidelity, estimated
        self.standard_error = standard_error

    @classmethod
    def _of_set(cls, found: Encoded, source: Source, grid: Any, machine: Machine) -> Self:
        plan = object.__new__(cls)
        plan._parts, plan._shared, plan._grid, plan._of_amplitudes = (), found.part, grid, True
        plan._lay_out(routed(found.part.circuit(), machine.wiring), source.n_qubits, machine)
        plan.angles = found.angles[:, plan._slots].reshape(*source.batch_shape(), -1)
        plan.angles.flags.writeable = False
        plan.infidelity, plan.estimated, plan.standard_error = found.infidelity, False, 0.0
        return plan

    def _lay_out(self, gates: list[Gate], n_qubits: int, machine: Machine) -> None:
        self.n_qubits, self.wires = n_qubits, tuple(machine.wires or range(n_qubits))
        gates = with_every_wire(gates, n_qubits)
        self._layout, self.cnots = layout_of(gates), cnot_count(gates)
        # Where the layout's angles lie among those of the parts.
        self._slots = np.array([gate.slot for gate in gates if gate.slot is not None], np.int32)

    def __setstate__(self, state: dict[str, Any]) -> None:
        in_turn = np.arange(len(state["angles"]), dtype=np.int32)  # as in the pickles of 0.1.0
        wires = tuple(range(state["n_qubits"]))
        vars(self).update({"_slots": in_turn, "standard_error": 0.0, "wires": wires, **state})

    @property
    def depth(self) -> int:
        """The number of layers of CNOTs."""
        return cnot_depth(gate.wires for gate in gates_of(self._layout))

    @property
    def rotations(self) -> int:
        """The number of RY and RZ gates. All other gates are Clifford gates."""
        return self.angles.shape[-1]

    def __repr__(self) -> str:
        samples = f"{len(self.angles):,} samples, mean " * (self.angles.ndim > 1)
        return (
            f"<CompressionPlan: {self.n_qubits} qubits, {self.cnots} CNOTs, {samples}"
            f"{'estimated ' * self.estimated}infidelity {self.infidelity:.2g}>"
        )

    def angles_for(self, distribution: Any, *, progress: bool = True) -> jax.Array:
        """Angles for the same layout and grid, for a nearby distribution; under jit and grad too.

        The infidelity grows with the distance from the plan's own distribution. Check it with
        ``infidelity_for``, and compress again when it is too large.

        The plan of a data set fits each new sample afresh, so it need not be near any other. A
        batch gives a row of angles for each sample, and shows a ``progress`` bar if it takes long.
        A plan that was made from ``Amplitudes`` reads a bare array as amplitudes too.

        >>> rows = np.random.default_rng(0).normal(size=(8, 4))
        >>> plan = pu.compress(pu.Amplitudes(rows, batched=True), max_cnots=1)
        >>> plan.angles_for(pu.Amplitudes([[1, 0, 0, -1], [0, 2, 1, 0]], batched=True)).shape
        (2, 3)
        """
        source = self._source_of(distribution)
        if self._shared is not None:
            with bar("angles_for", math.prod(source.batch_shape()), progress, counted=True):
                return bridged(self._angles_for, source)
        if not all(isinstance(p, TablePart) and p.bits == p.qubits for p in self._parts):
            return bridged(self._angles_for, source)
        with quiet():
            return from_table(_AnglesOf(weakref.ref(self)), source)

    def _source_of(self, value: Any) -> Source:
        if self._of_amplitudes and is_table(value):
            value = Amplitudes(value) if self._shared is None else self._shared.as_samples(value)
        return source_of(value, self._grid, tables=True)

    def _angles_for(self, whole: Source) -> jax.Array:
        if (shared := self._shared) is not None:
            rows = shared.angles_for(shared.targets(whole))
            with tracing.eager_if_known(rows):
                return rows[:, self._slots].reshape(*whole.batch_shape(), -1)
        pairs = self._paired(whole)
        moving = [part.moving_angles_for(source) for part, source in pairs]
        return arrays.floats(self._whole(jnp, moving, whole.parts))

    def infidelity_for(self, distribution: Any) -> jax.Array:
        """The infidelity of ``angles_for(distribution)``, found as ``infidelity`` was.

        For a batch of samples it is their mean.
        """
        return bridged(self._infidelity_for, self._source_of(distribution))

    def _infidelity_for(self, whole: Source) -> jax.Array:
        if (shared := self._shared) is not None:
            return shared.infidelity_for(shared.targets(whole))
        return joint_infidelity([part.infidelity_for(each) for part, each in self._paired(whole)])

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON. A file that is there is replaced at once, or not at all.

        >>> import pathlib, tempfile
        >>> plan = pu.compress([1, 4, 6, 4, 1], infidelity=1e-6)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     plan.save(path := pathlib.Path(folder, "plan.json"))
        ...     loaded = pu.CompressionPlan.load(path)
        >>> loaded.angles.tolist() == plan.angles.tolist()
        True
        """
        PLAN_FILE.write(path, record_of(self))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a plan that ``save`` wrote, with this release or an earlier one. No code is run.

        A file that is cut short, altered, too large or from a newer release raises ``ValueError``.
        """
        record, plan = PLAN_FILE.read(path), object.__new__(cls)
        try:
            vars(plan).update(attributes_of(record))
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise PLAN_FILE.refusal(path, f"does not describe one ({error!r})") from None
        return plan

    def _whole(self, xp: Any, moving: Sequence[Any], found: Sequence[Source] = ()) -> Any:
        """The layout's angles, from the parts' moving angles and the phases of the sources."""
        angles = [part.angles(xp, own) for part, own in zip(self._parts, moving, strict=True)]
        if any(part.phases for part in self._parts):
            pairs = zip(self._parts, found, strict=True)
            overall, last = zip(*(part.phase_angles(xp, t) for part, t in pairs), strict=True)
            angles += [xp.reshape(-2 * sum(overall), 1), *last]
        return (_placed if xp is np else _compiled_placed)(xp, angles, self._slots)

    def _paired(self, whole: Source) -> list[tuple[Part, Source]]:
        found = one_member(whole).parts
        if len(found) != len(self._parts) or not all(
            part.suits(source) for part, source in zip(self._parts, found, strict=True)
        ):
            raise ValueError(
                "distribution must be of the same form as the plan's own: joint, independent or "
                "with the same parents, and continuous if that is. Compress it by itself."
            )
        return list(zip(self._parts, found, strict=True))


@dataclasses.dataclass(frozen=True)
class _AnglesOf:
    """A plan's ``_angles_for``, as a key for compiled code that does not keep the plan alive."""

    plan: Any

    def __call__(self, whole: Source) -> jax.Array:
        return self.plan()._angles_for(whole)
