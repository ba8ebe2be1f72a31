"""The compressed circuit of a tensor train."""

import dataclasses
import functools
import itertools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ...._base import checks
from ...._base.arrays import Floats, floats
from ...._sources.base import Source
from ...._sources.lookup import NoLookup
from ...file_checks import Record, read_floats, require
from ...gate_wires import GateWires
from ...optimise.ansatz import infidelity
from ...parts import RealPart
from ...resolution import EXACT_QUBITS
from ..table.part import TablePart
from ..table.searched_core import SearchedCircuit
from . import sweeps
from .bonds import MOST_QUBITS
from .cross import Cross
from .reading import lookup_for
from .sites import incoming_of

MOST_BITS = 10  # of a variable; any further ones are left in |+>


@dataclasses.dataclass(frozen=True, eq=False)
class TrainPart(RealPart):
    """A site is a part whose second variable is its outgoing bond, on the wires after its own.

    ``gap`` is what the infidelity against the density exceeds that against its cross by.
    """

    sites: tuple[TablePart, ...]
    cross: Cross
    gap: float = 0.0

    kind: ClassVar[str] = "train"

    @property
    def qubits(self) -> tuple[int, ...]:
        return tuple(site.qubits[0] for site in self.sites)

    @property
    def bits(self) -> tuple[int, ...]:
        return tuple(site.bits[0] for site in self.sites)

    @property
    def gates(self) -> list[GateWires]:
        starts = itertools.accumulate(self.qubits, initial=0)
        return [
            tuple(start + wire for wire in gate)  # type: ignore[misc]
            for start, site in zip(starts, self.sites, strict=False)
            for gate in site.gates
        ]

    @property
    def fixed(self) -> Any:
        return np.concatenate([site.fixed for site in self.sites])

    @property
    def moving_angles(self) -> Floats:
        return np.concatenate([site.moving_angles for site in self.sites])

    def angles(self, xp: Any, moving_angles: Any) -> Any:
        marked = np.concatenate([site.angles(np, site.core.angles * np.nan) for site in self.sites])
        refitted = np.isnan(marked)
        return xp.where(refitted, moving_angles[np.cumsum(refitted) - 1], np.nan_to_num(marked))

    @functools.cached_property
    def _places(self) -> tuple[Any, ...]:
        """Where the moving angles lie in the padded array."""
        counts = np.array([len(site.moving_angles) for site in self.sites])
        return np.nonzero(np.arange(counts.max()) < counts[:, None])

    @functools.cached_property
    def _padded_on_host(self) -> sweeps.Padded:
        return sweeps.Padded.of(self.sites)

    @property
    def _padded(self) -> sweeps.Padded:
        return jax.tree.map(lambda a: floats(a) if a.dtype == float else a, self._padded_on_host)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def suits(self, source: Source) -> bool:
        return not source.is_signed

    def _cross_carriages(self, source: Source, reductions: Any) -> jax.Array:
        try:
            lookup = lookup_for(source, self.bits, self.cross.points[0])
        except NoLookup as reason:
            raise ValueError(f"distribution must suit the plan, but {reason}") from None
        return self.cross.carriages(lookup, reductions)

    def moving_angles_for(self, source: Source) -> jax.Array:
        padded = self._padded
        angles = sweeps.refitted(padded, self._cross_carriages(source, padded.links))[self._places]
        checks.check_that(
            jnp.isfinite(angles),
            lambda: (
                "distribution must be finite, and near the plan's own, but gives NaN or has no "
                "mass where that has. Check its parameters, or compress it by itself."
            ),
        )
        return angles

    def _carriages(self, moving_angles: Any) -> jax.Array:
        padded = self._padded
        angles = padded.angles.at[self._places].set(floats(moving_angles))
        return jnp.einsum("jayb,jxy->jaxb", sweeps.circuit_carriages(padded, angles), padded.links)

    def infidelity_for(self, moving_angles: Any, source: Source) -> Any:
        if sum(self.qubits) > EXACT_QUBITS:
            return jnp.maximum(self.against_cross(moving_angles, source) + self.gap, 0)
        state = floats(np.eye(1, self._padded.starts.shape[-1]))
        carriages = self._carriages(moving_angles)
        for carriage, bits, qubits in zip(carriages, self.bits, self.qubits, strict=True):
            copies = 2 ** (qubits - bits)
            carriage = jnp.repeat(carriage[:, : 2**bits], copies, axis=1) / copies**0.5
            last = len(state) * 2**qubits == 2 ** sum(self.qubits)
            carriage = carriage[..., :1] if last else carriage
            state = jnp.tensordot(state, carriage, 1).reshape(-1, carriage.shape[-1])
        return infidelity(jnp, state.ravel(), source.amplitudes())

    def against_cross(self, moving_angles: Any, source: Source) -> jax.Array:
        """The infidelity against the source's cross approximation."""
        size = 2 ** max(self.bits)
        real = np.array([np.diag(np.arange(size) < 2**bits) for bits in self.bits])
        theirs = self._cross_carriages(source, floats(real))
        return sweeps.infidelity(self._carriages(moving_angles), theirs)

    def record(self) -> Record:
        sites = [site.record() for site in self.sites]
        return {"sites": sites, "gap": self.gap, **self.cross.record()}

    @classmethod
    def from_record(cls, record: Record) -> "TrainPart":
        sites = tuple(map(TablePart.from_record, record["sites"]))
        left = sum(site.qubits[0] for site in sites)
        for site, incoming in zip(sites, incoming_of(sites), strict=True):
            left, bond = left - site.qubits[0], sum(site.qubits[1:])
            plain = len(site.bits) <= 2 and not (site.phases or any(v.axis for v in site.links))
            require(plain and isinstance(site.core, SearchedCircuit), "a site is of no known kind")
            fits = bond <= min(left, MOST_QUBITS) and incoming <= site.core.ansatz.size
            require(fits and sum(site.bits[1:]) == bond, "a bond does not fit")
        sizes = [2 ** site.bits[0] for site in sites]
        require(len(sites) > 1 and max(sizes) <= 2**MOST_BITS, "the sites are too few or too large")
        return cls(sites, Cross.from_record(record, sizes), read_floats([record["gap"]], 1).item())
