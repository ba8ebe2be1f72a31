"""The amplitudes to be compressed, at a resolution that fits in memory."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base import arrays, checks, grid_warnings, labels, limits, tensors
from .._base.arrays import Floats
from .._distributions.adapters import with_tensors_exposed
from .._distributions.base import Distribution, masked_log
from .._distributions.conditional import Network
from .._distributions.wavefunction import Wavefunction
from .._grid import Grid
from .._tables.amplitudes import amplitudes, unit_roots
from .._tables.angles import padded_weights
from .._tables.diagnostics import warn_without_a_table
from .._tables.variables import Factor, axes_of, factors, total_qubits
from . import phases

EXACT_QUBITS = 24  # up to here, infidelities come from the whole table
SAMPLED_QUBITS = 20  # past it, from this many
_MOST_TANGENTS = 32


def _is_table(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return not value or _is_table(value[0])
    return (
        isinstance(value, int | float | Mapping)
        or hasattr(value, "__array__")
        or isinstance(value, jax.Array)
        or tensors.library_of(value) is not None
    )


def as_source(value: Any, grid: Any) -> Any:
    """A distribution or table in which the only tensors are those that may be trained."""
    if _is_table(value):
        value = labels.in_order("distribution", value, () if grid is None else axes_of(grid))
    if _is_table(value) and tensors.has_tensors(value):
        return checks.real("distribution", value, ndims=None)
    return with_tensors_exposed(value)


class Target(NamedTuple):
    """One independent part: a distribution or a table of weights, and its grid or grids."""

    source: Any
    grid: Any
    anchor: float | None = None  # for a complex state, the position at which its phase is read
    scores: Floats | None = None  # for a table, the slopes of its logarithm, in columns

    @property
    def qubits(self) -> tuple[int, ...]:
        return tuple(axis.n_qubits for axis in axes_of(self.grid))

    @property
    def is_continuous(self) -> bool:
        """Whether it has a density that can be sampled on a coarser grid."""
        source = self.source
        return isinstance(source, Distribution) and not (
            source._is_discrete() or isinstance(source, Network)
        )

    def bits_within(self, total: int) -> tuple[int, ...]:
        """Each variable's top bits, at most ``total`` in all."""
        bits = list(self.qubits)
        while self.is_continuous and sum(bits) > total:
            bits[int(np.argmax(bits))] -= 1
        return tuple(bits)

    def finest_bits(self) -> tuple[int, ...]:
        """The bits on which infidelities are measured."""
        exact = sum(self.qubits) <= EXACT_QUBITS
        return self.qubits if exact else self.bits_within(SAMPLED_QUBITS)

    @property
    def is_signed(self) -> bool:
        return isinstance(self.source, Wavefunction)

    def coarse(self, bits: tuple[int, ...], limit: bool = False) -> list[Grid]:
        """The grids of the cells that the top ``bits`` select."""
        return [_coarse(*pair, limit) for pair in zip(axes_of(self.grid), bits, strict=True)]

    def finest_amplitudes(self) -> jax.Array:
        """The amplitudes on ``finest_bits``. Any warning is about the user's own grids."""
        if (bits := self.finest_bits()) == self.qubits:
            return self.amplitudes(bits)
        with grid_warnings.quiet(but="divergence"):
            state = self.amplitudes(bits)
        self.warn()
        return state

    def warn(self) -> None:
        """Warn of what can be known about the grids without their table."""
        warn_without_a_table(Factor(self.source, self.grid))

    def state(self, bits: tuple[int, ...], limit: bool = False) -> jax.Array:
        """A unit vector with an axis for each variable, sampled at the middles of the cells that
        the top ``bits`` select. With ``limit``, the cells are those of infinitely many qubits.
        """
        if isinstance(self.source, Distribution):
            grids = self.coarse(bits, limit)
            state = amplitudes(
                self.source, grids[0] if isinstance(self.grid, Grid) else tuple(grids)
            )
        else:
            weights, valid = padded_weights(self.source)
            weights = jnp.pad(weights, (0, 2 ** sum(bits) - len(weights)))
            state = unit_roots(checks.poison(masked_log(weights), valid))
        return state.reshape([2**count for count in bits])

    def amplitudes(self, bits: tuple[int, ...], limit: bool = False) -> jax.Array:
        """The same as real amplitudes: without its phase, if it has an ``anchor``."""
        state = self.state(bits, limit)
        if self.anchor is None and jnp.iscomplexobj(state):
            raise ValueError(
                "distribution must be real, as the plan's own is, but is a complex Wavefunction. "
                "Compress it by itself."
            )
        if self.anchor is None:
            return state
        phase = phases.fitted(jnp, state, self.anchor).at(phases.positions(len(state)))
        real = (state * jnp.exp(-1j * phase)).real
        return real / jnp.linalg.norm(real)

    def with_tangents(self, bits: tuple[int, ...], limit: bool, trainable: bool) -> Floats:
        """The amplitudes, then their unit derivative in each parameter, along a last axis."""
        state = np.asarray(self.amplitudes(bits, limit), dtype=float)
        columns = [state / np.linalg.norm(state)]
        if self.scores is not None:
            return _with_scores(columns[0], self.scores)
        leaves, structure = jax.tree.flatten(self.source)
        real = [i for i, leaf in enumerate(leaves) if jnp.result_type(leaf).kind == "f"]
        count = sum(np.size(leaves[i]) for i in real)
        small = 0 < count <= _MOST_TANGENTS and sum(bits) <= SAMPLED_QUBITS
        if trainable and isinstance(self.source, Distribution) and small:

            def moved(values: dict[int, Any]) -> list[jax.Array]:
                new = [values.get(*each) for each in enumerate(leaves)]
                target = self._replace(source=jax.tree.unflatten(structure, new))
                whole = [] if self.anchor is None else [target.state(bits, limit)]
                return [target.amplitudes(bits, limit), *whole]

            jacobians = jax.jit(jax.jacfwd(moved))({i: arrays.floats(leaves[i]) for i in real})
            slopes, *others = (
                np.concatenate([np.reshape(j, (state.size, -1)) for j in each.values()], 1)
                for each in jacobians
            )
            lengths = np.linalg.norm(slopes.astype(float), axis=0)
            # A parameter that moves only the phase leaves nothing but rounding in the amplitudes.
            longest = max([lengths.max(), *(np.linalg.norm(each, axis=0).max() for each in others)])
            moving = lengths > 1e-5 * longest
            columns += list((slopes[:, moving] / lengths[moving]).T.reshape(-1, *state.shape))
        return np.stack(columns, axis=-1)

    def unseen(self, xp: Any, state: Any) -> Any:
        """The estimated infidelity from variation within the cells of sampled amplitudes.

        Each further bit adds a quarter of what the last one did if the density is smooth, and a
        half if it has a jump. The ratio is read from the last two bits, within those bounds.
        """
        total = 0.0
        for axis, n_qubits in enumerate(self.qubits):
            left = n_qubits - (state.shape[axis].bit_length() - 1)
            if left == 0:
                continue
            pairs = xp.moveaxis(state, axis, -1).reshape(-1, 2)
            last = ((pairs[:, 0] - pairs[:, 1]) ** 2).sum() / 2
            sums = pairs.sum(axis=1).reshape(-1, 2)
            before = ((sums[:, 0] - sums[:, 1]) ** 2).sum() / 4
            ratio = xp.clip(last / xp.where(before > 0, before, 1), 0.25, 0.5)
            total += last * ratio * (1 - ratio**left) / (1 - ratio)
        return total


def _with_scores(state: Floats, scores: Floats) -> Floats:
    """A state, and then its unit tangent for each column of scores that moves it."""
    flat, scores = state.reshape(-1, 1), scores - scores[state.argmax()]
    slopes = flat * (scores - flat.T**2 @ scores)
    lengths = np.linalg.norm(slopes, axis=0)
    columns = np.hstack([flat, slopes[:, lengths > 0] / lengths[lengths > 0]])
    return columns.reshape(*state.shape, -1)


def _coarse(grid: Grid, bits: int, limit: bool) -> Grid:
    if bits == grid.n_qubits:
        return grid
    shift = 2.0**-bits + (0 if limit else grid.zeta - 2.0**-grid.n_qubits)
    center = grid.center + grid.width * shift / 2
    return grid._replace(n_qubits=bits, center=center, zeta=0.0, _ends=None)


def targets(distribution: Any, grid: Any) -> list[Target]:
    """The independent parts of a distribution, or the one part of a table."""
    if not _is_table(distribution):
        parts = factors(distribution, grid)
        if any(part.distribution._batch_shape() for part in parts):
            raise ValueError(
                "distribution must not be a batch for a compressed circuit. Make the plan from "
                "one member, and use jax.vmap over plan.angles_for."
            )
        return [Target(*part) for part in parts]
    shape = arrays.shape_of(distribution)
    size = int(np.prod(shape))
    grid = Grid.integers(max(1, (size - 1).bit_length())) if grid is None else grid
    limits.check_table_size(total_qubits(grid))
    whole = tuple(2**axis.n_qubits for axis in axes_of(grid))
    if shape != whole and not (len(shape) == 1 and size <= np.prod(whole)):
        raise ValueError(
            f"a table must have shape {whole}, or be flat and no larger, but has shape {shape}. "
            "Pass a grid with a point for each entry."
        )
    return [Target(checks.real("distribution", distribution, ndims=None).ravel(), grid)]
