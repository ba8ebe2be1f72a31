"""The compressed circuit that a fit runs, planned again when the parameters have moved too far."""

import copy
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import softmax

from .._base import checks
from .._base.arrays import Floats, floats
from .._circuits import product
from .._compression.compress import INFIDELITY, planned
from .._compression.machine import Machine
from .._compression.method import Request
from .._compression.methods.table.part import TablePart
from .._compression.plan import CompressionPlan, joint_infidelity
from .._sources.base import Source, unit_roots
from .._sources.weights import Weights
from .linearising import Refit, angle_columns, state_columns
from .model import Model

_HEADROOM = 0.7  # a new plan uses this share of the infidelity, so that the parameters can move
_EFFORT = 0.5  # for each plan, as a share of compress's own


def request_for(infidelity: Any, coupling: Any, n_qubits: int, progress: bool) -> Request | None:
    """Check the options of a fit through compressed circuits; None for the exact loader."""
    if infidelity is None and coupling is not None:
        raise ValueError("coupling must be None for the exact loader. Pass an infidelity too.")
    if infidelity is None:
        return None
    checks.check_rule("infidelity", checks.real("infidelity", infidelity), INFIDELITY)
    machine = Machine.checked(coupling, "cnots", n_qubits)
    return Request(float(infidelity), True, machine, progress, _EFFORT)


def _tabulated(plan: CompressionPlan) -> list[TablePart]:
    """A fit plans from tables, so these are all of its parts."""
    return [part for part in plan._parts if isinstance(part, TablePart)]


def loaded(plan: CompressionPlan, log: jax.Array, as_state: bool) -> jax.Array:
    """The plan's angles, or the state that they prepare, for the parts' log-weights end to end."""
    logs = product.split(log, tuple(sum(part.qubits) for part in plan._parts))
    cores = {
        part: part.refitted(unit_roots(each).reshape([2**n for n in part.bits]))
        for part, each in zip(_tabulated(plan), logs, strict=True)
    }
    if as_state:
        return product.state([part.state(jnp, angles).ravel() for part, angles in cores.items()])
    return floats(plan._whole(jnp, [*cores.values()]))


class Planner:
    """Keeps a plan whose infidelity, at the points that it has followed, is within the request."""

    def __init__(self, model: Model, initial: Source, grid: Any, request: Request) -> None:
        self._model, self._parts, self._grid, self.request = model, initial.parts, grid, request
        self.plan = self._planned(model.parameters.start)
        self._last: tuple[tuple[CompressionPlan, bytes], list[Refit]] | None = None

    def is_stale(self, free: Floats) -> bool:
        """Whether the plan no longer meets the request at this point."""
        return not self.plan_at(free).infidelity <= self.request.infidelity

    def follow(self, free: Floats) -> bool:
        """Plan again if that is needed here, and say whether it was."""
        if stale := self._model(free).valid and self.is_stale(free):
            self.plan = self._planned(free)
        return stale

    def columns(self, free: Floats, as_state: bool) -> Floats:
        """What ``loaded`` gives at this point, and then its slope in each free parameter."""
        refits = self._refits(free)
        return state_columns(refits) if as_state else angle_columns(self.plan, refits)

    def _refits(self, free: Floats) -> list[Refit]:
        """The loss and the test for staleness ask for the same point in turn."""
        if self._last is None or self._last[0] != (self.plan, free.tobytes()):
            pairs = zip(_tabulated(self.plan), self._tables(free), strict=True)
            refits = [Refit.of(part, table.weights, table.slopes) for part, table in pairs]
            self._last = (self.plan, free.tobytes()), refits
        return self._last[1]

    def plan_at(self, free: Floats) -> CompressionPlan:
        """The present layout, with the angles and the infidelity that it has at this point."""
        cores = [refit.angles[:, 0] for refit in self._refits(free)]
        plan, errors = copy.copy(self.plan), []
        for part, core, source in zip(_tabulated(plan), cores, self._tables(free), strict=True):
            exact = np.sqrt(source.weights).reshape([2**n for n in part.bits])
            errors.append(part.infidelity(np, core, source, exact))
        plan.angles, plan.infidelity = plan._whole(np, cores), float(joint_infidelity(errors))
        plan.angles.flags.writeable = False
        return plan

    def _planned(self, free: Floats) -> CompressionPlan:
        request = self.request._replace(infidelity=_HEADROOM * self.request.infidelity)
        return planned(self._tables(free), self._grid, request)

    def _tables(self, free: Floats) -> list[Weights]:
        point, blocks = self._model(free), self._model.blocks
        logs, scores = (
            product.split(a.T.astype(float), blocks) for a in (point.at.log, point.slopes.log)
        )
        return [
            Weights(part.grids, softmax(log), score.T)
            for part, log, score in zip(self._parts, logs, scores, strict=True)
        ]
