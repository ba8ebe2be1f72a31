"""The loss, read off a circuit, and its curvature, which needs only the table."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from scipy.special import softmax

from .._base import arrays
from .._base.arrays import Flag, Floats
from .._base.dependence import Dependence
from .._compression.plan import CompressionPlan
from .._devices.choice import wires_for
from .._distributions.table import Table, Term
from .._grid import Grid
from .._sources.base import Source
from .._state_shift.automatic import differentiable
from .._tables.folding import LOG_ZERO
from .._templates.compressed import CompressedStatePrep
from .._templates.distribution import DistributionStatePrep
from .._workarounds.pennylane.default_qubit import applies_whole
from .._workarounds.pennylane.threads import running_circuits
from .._workarounds.xla import jit_briefly
from .loss import Geometry, Loss
from .model import Model, Point, joint
from .planner import Planner, loaded
from .uncompiled import Uncompiled

_KEPT_CIRCUITS = 8  # compiled ones; each keeps its device alive
_TRUSTED_ERRORS = 1000  # an amplitude with this many times the squared error is right to 3%
LOSSES = ("likelihood", "cramer")


class Compressed(NamedTuple):
    """What a plan loads, in place of the exact loader."""

    data: Any  # its angles, or their state for a readout that ``takes_state``
    infidelity: Any


class _WithParents(Source):
    """Two blocks, of which the second has a row for each reading of the first."""

    log: Callable[[], jax.Array] = eqx.field(static=True)

    @property
    def dependence(self) -> Dependence:
        return Dependence(self.qubits, ((), (0,)))

    def block_log_weights(self) -> jax.Array:
        return self.log()

    def table(self) -> tuple[Table, Flag]:
        return Table((Term(joint(self.log(), self.qubits, given=True)[None]),)), True


class Readout(NamedTuple):
    """How a loss is read off a circuit. Nothing here depends on the family or the data."""

    loss: str
    blocks: tuple[int, ...]
    shape: tuple[int, ...]  # the number of points of each variable
    device: Any
    shots: int | None
    plan: CompressionPlan | None = None  # whose gates are run
    given: bool = False  # whether the first block holds the parents of the second

    @property
    def takes_state(self) -> bool:
        """Whether the device loads a plan's state directly, as it does the exact loader's.

        One compiled circuit then serves every plan, where each gate would take a fifth of a second.
        """
        return applies_whole(self.device) and not self.shots

    def __call__(
        self, table: Callable[[], jax.Array], shares: jax.Array, compressed: Compressed | None
    ) -> jax.Array:
        """The loss of the log-weights ``table()`` against the data's ``shares`` of the grid."""
        nodes = range(sum(self.blocks)) if self.plan is None else self.plan.wires
        log, wires = table(), wires_for(self.device, nodes)

        def circuit() -> Any:
            if self.given:
                grids = tuple(map(Grid.integers, self.blocks))
                DistributionStatePrep(_WithParents(grids, table), grids, wires)
            elif compressed is None:
                DistributionStatePrep._from_log_weights(log, table, wires, self.blocks)
            elif self.plan is None:
                qp.StatePrep(compressed.data, wires)
            else:
                CompressedStatePrep(compressed.data, self.plan, wires)
            return qp.probs(wires=wires)

        p = differentiable(circuit, self.device, self.shots)()
        return self.of_probabilities(p, log, shares, compressed and compressed.infidelity)

    def of_probabilities(self, p: Any, log: Any, shares: Any, infidelity: Any) -> jax.Array:
        """The loss of what the circuit gave. The exact loader has None for its infidelity."""
        if self.loss == "cramer":
            return jnp.mean(self.cumulative(jnp, p - shares) ** 2)
        ideal = jax.nn.log_softmax(joint(log, self.blocks, self.given))
        if infidelity is not None:
            # A compressed circuit may give nothing where the true probability is below its error
            # for each point. Such entries fade over to the density.
            error = _TRUSTED_ERRORS * infidelity / len(p)
            trust = jax.nn.sigmoid(2 * (ideal - jnp.log(error + jnp.finfo(p.dtype).tiny)))
            p = trust * p + (1 - trust) * jnp.exp(ideal)
        # A circuit's rounding swamps probabilities this small, but an outlier still has to pull on
        # the fit. Those entries take their logarithm from the density.
        resolved = p > jnp.finfo(p.dtype).eps
        return -shares @ jnp.where(resolved, jnp.log(jnp.where(resolved, p, 1)), ideal)

    def cumulative(self, xp: Any, table: Any) -> Any:
        """Running sums over each variable but the parents, for a flat table on the first axis."""
        blocks = table.reshape(*self.shape, *table.shape[1:])
        axes = range(self.given, len(self.shape))
        return functools.reduce(xp.cumsum, axes, blocks).reshape(table.shape)


@functools.lru_cache(maxsize=_KEPT_CIRCUITS)
def _compiled_gradient(readout: Readout) -> Any:
    """The loss and its gradient, from the log-weights and their slopes in the free parameters.

    The data of ``compressed`` are columns here: a value, and then its slopes.
    """

    def of_step(step: jax.Array, log: Any, slopes: Any, shares: Any, compressed: Any) -> Any:
        if compressed is not None:
            columns = compressed.data
            compressed = compressed._replace(data=columns[:, 0] + columns[:, 1:] @ step)
        return readout(lambda: log + slopes @ step, shares, compressed)

    return jit_briefly(jax.value_and_grad(of_step))


@functools.lru_cache(maxsize=_KEPT_CIRCUITS)
def _compiled_without_circuit(readout: Readout) -> Any:
    """The loss, and its gradients in the circuit's probabilities and in the log-weights."""
    return jit_briefly(jax.value_and_grad(readout.of_probabilities, (0, 1)))


class Objective(Loss):
    """The loss of a vector of free parameters against the data's ``shares`` of the grid."""

    def __init__(
        self, model: Model, readout: Readout, shares: Floats, planner: Planner | None
    ) -> None:
        self.model, self.parameters, self.planner = model, model.parameters, planner
        self._exact, self._shares = readout, shares.astype(arrays.float_dtype())
        self._uncompiled = Uncompiled(readout.device, readout.shots)

    @property
    def _readout(self) -> Readout:
        if self.planner is None or self._exact.takes_state:
            return self._exact
        return self._exact._replace(plan=self.planner.plan)

    def is_stale(self, free: Floats) -> bool:
        return self.planner is not None and self.planner.is_stale(free)

    def follow(self, free: Floats) -> bool:
        return self.planner is not None and self.planner.follow(free)

    def plan_at(self, free: Floats) -> CompressionPlan | None:
        return self.planner.plan_at(free) if self.planner else None

    def finished(self, free: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
        self.model.warn(free)
        return self.model(free).at.values, self.model(free).slopes.values

    def impossible(self, free: Floats) -> Any:
        """Which entries of the flat table have probability zero."""
        return joint(self.model(free).at.log, self.model.blocks, self.model.given) <= LOG_ZERO

    def __call__(self, free: Floats) -> tuple[float, Floats]:
        point, step = self.model(free), np.zeros(len(free), self._shares.dtype)
        if not point.valid:
            return np.inf, np.zeros(len(free))
        compressed = None
        if self.planner is not None:
            columns = self.planner.columns(free, self._exact.takes_state)
            infidelity = step.dtype.type(self.planner.plan.infidelity)
            if found := self._without_compiling(point, Compressed(columns, infidelity)):
                return found
            compressed = Compressed(columns.astype(step.dtype), infidelity)
        compiled, tables = _compiled_gradient(self._readout), (point.at.log, point.slopes.log)
        with running_circuits:
            loss, gradient = compiled(step, *tables, self._shares, compressed)
            return float(loss), np.asarray(gradient, dtype=float)

    def _without_compiling(
        self, point: Point, compressed: Compressed
    ) -> tuple[float, Floats] | None:
        (columns, infidelity), plan = compressed, self._readout.plan
        with running_circuits:
            if not (found := plan and self._uncompiled.run(plan, columns[:, 0])):
                return None
            pull_back, p = found[0], np.asarray(found[1], self._shares.dtype)
            compiled = _compiled_without_circuit(self._exact)
            loss, (by_p, by_log) = compiled(p, point.at.log, self._shares, infidelity)
            by_angles = np.real(pull_back(np.asarray(by_p, dtype=float)))
        return float(loss), by_angles @ columns[:, 1:] + np.asarray(by_log) @ point.slopes.log

    def value(self, free: jax.Array) -> jax.Array:
        valid = jnp.isfinite(self.model.traced_log(free)).all()
        safe = jnp.where(valid, free, arrays.floats(self.parameters.start))
        table, compressed = functools.partial(self.model.traced_log, safe), None
        if self.planner is not None:
            plan = self.planner.plan
            compressed = Compressed(loaded(plan, table(), self._exact.takes_state), plan.infidelity)
        loss = self._readout(table, arrays.floats(self._shares), compressed)
        return jnp.where(valid, loss, jnp.inf)

    def geometry(self, free: Floats) -> Geometry:
        point, blocks, readout = self.model(free), self.model.blocks, self._exact
        p = softmax(joint(point.at.log.astype(float), blocks, readout.given))[:, None]
        scores = joint(point.slopes.log.astype(float).T, blocks, readout.given).T
        if not readout.given:  # rows are normalised, so their scores have a mean of zero already
            scores = scores - scores[p.argmax()]  # so that a constant slope cancels exactly
            scores = scores - (p * scores).sum(axis=0)
        fisher = scores.T @ (p * scores)
        caps = self._caps(fisher)
        if readout.loss == "likelihood":
            return Geometry(fisher, fisher, fisher, caps)
        slopes = readout.cumulative(np, p * scores)
        # How one sample at each point moves the gradient: the sum of the slopes at and above it.
        influence = 2 * readout.cumulative(np, slopes[::-1])[::-1] / len(p)
        rows = 2 ** blocks[0] if readout.given else 1
        weights, by_row = p.reshape(rows, -1, 1), influence.reshape(rows, len(p) // rows, -1)
        totals = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        means = (weights * by_row).sum(axis=1, keepdims=True) / totals
        influence = (by_row - means).reshape(influence.shape)
        return Geometry(fisher, 2 * slopes.T @ slopes / len(p), influence.T @ (p * influence), caps)
