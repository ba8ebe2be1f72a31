"""What every kind of part offers to the plan that holds it."""

from typing import Any, ClassVar, Protocol, Self

import jax
import numpy as np

from .._base.arrays import Floats
from .._sources.base import Source
from .file_checks import Record
from .gate_wires import GateWires
from .phases import PhaseGates


class Part(Protocol):
    """What a plan needs of the circuit for one independent part."""

    kind: ClassVar[str]  # its name in a plan's file

    @property
    def qubits(self) -> tuple[int, ...]:
        """Of each variable."""

    @property
    def gates(self) -> list[GateWires]:
        """The layout of RY gates and CNOTs."""

    @property
    def fixed(self) -> Any:
        """Which angles are whole quarter turns, for whatever source they are refitted."""

    @property
    def moving_angles(self) -> Floats:
        """The angles that are refitted for a nearby source."""

    @property
    def phases(self) -> PhaseGates | None: ...

    @property
    def phase_gates(self) -> list[GateWires]: ...

    def phase_angles(self, xp: Any, source: Source) -> tuple[Any, Any]: ...

    def angles(self, xp: Any, moving_angles: Any) -> Any:
        """All the angles, for these moving ones."""

    def suits(self, source: Source) -> bool:
        """Whether the source is of a kind that can be refitted."""

    def moving_angles_for(self, source: Source) -> jax.Array:
        """The moving angles for a nearby source, differentiably."""

    def infidelity_for(self, source: Source) -> Any:
        """The infidelity at those angles, differentiably."""

    def record(self) -> Record:
        """All of the part, for a plan's file."""

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """The part again. Every size and index is checked, by ``file_checks``."""


class RealPart:
    """The base of parts that have no phase gates."""

    phases = None

    @property
    def phase_gates(self) -> list[GateWires]:
        return []

    def phase_angles(self, xp: Any, source: Source) -> tuple[Any, Any]:
        return 0.0, np.empty(0)
