"""The compressed circuit of a tensor train."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ...._base import checks
from ...._base.arrays import Floats, floats
from ...._sources.base import Source
from ...._sources.lookup import Lookup
from ...file_checks import Record, read_floats, require
from ...gate_wires import GateWires
from ...optimise.ansatz import infidelity
from ...parts import RealPart
from ...reading import lookup_for, readable
from ...resolution import EXACT_QUBITS
from ..table.part import TablePart
from ..table.searched_core import SearchedCircuit
from . import sweeps
from .bonds import MOST_QUBITS
from .carriages import state_of
from .cross import Cross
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
        plain, order = self._plain_and_order
        return xp.take(xp.concatenate([moving_angles, plain]), order)

    @functools.cached_property
    def _plain_and_order(self) -> tuple[Floats, Any]:
        """The angles that never move, and the place of each angle if those come last."""
        marked = np.concatenate([site.angles(np, site.core.angles * np.nan) for site in self.sites])
        plain = ~np.isnan(marked)
        return marked[plain], np.argsort(np.argsort(plain, kind="stable")).astype(np.int32)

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

    def _lookup(self, source: Source, amplitudes: Callable[[], jax.Array] | None = None) -> Lookup:
        with readable():
            return lookup_for(source, self.bits, self.cross.points[0], amplitudes)

    def moving_angles_for(self, source: Source) -> jax.Array:
        padded = self._padded
        reduced = self.cross.carriages(self._lookup(source), padded.links)
        return _picked(self._refitted(padded, reduced), self._places)

    def _refitted(self, padded: sweeps.Padded, reduced: jax.Array) -> jax.Array:
        angles = sweeps.refitted(padded, reduced)
        checks.check_that(
            jnp.isfinite(angles),
            lambda: (
                "distribution must be finite, and near the plan's own, but gives NaN or has no "
                "mass where that has. Check its parameters, or compress it by itself."
            ),
        )
        return angles

    def infidelity_for(self, source: Source) -> Any:
        padded = self._padded
        if sum(self.qubits) <= EXACT_QUBITS:
            exact = source.amplitudes()
            reduced = self.cross.carriages(self._lookup(source, lambda: exact), padded.links)
            ours = sweeps.linked_carriages(padded, self._refitted(padded, reduced))
            return _against_table(ours, exact, self.bits, self.qubits)
        theirs = self.cross.carriages(self._lookup(source))
        ours = sweeps.linked_carriages(padded, self._refitted(padded, _reduced(theirs, padded)))
        return jnp.maximum(sweeps.infidelity(ours, theirs, 2 ** np.array(self.bits)) + self.gap, 0)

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


_picked = jax.jit(lambda angles, places: angles[places])


@jax.jit
def _reduced(carriages: jax.Array, padded: sweeps.Padded) -> jax.Array:
    return jnp.einsum("jaxb,jxy->jayb", carriages, padded.links)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _against_table(
    carriages: jax.Array, exact: jax.Array, bits: tuple[int, ...], qubits: tuple[int, ...]
) -> jax.Array:
    return infidelity(jnp, state_of(jnp, carriages, bits, qubits), exact)
