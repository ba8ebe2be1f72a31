"""The three ways to a loss: one circuit, a circuit for each variable, or the density alone."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base import checks, grid_warnings, limits
from .._base.arrays import Floats
from .._base.tracing import value_of
from .._devices.choice import resolve_device, with_fresh_shots
from .._distributions.base import Distribution
from .._distributions.combined.mixture import as_joint
from .._distributions.families.joint import MultivariateNormal
from .._distributions.families.location_scale import Laplace
from .._grid import Grid
from .._sources.base import Source
from . import start
from .data import Binned, Samples, check_possible
from .density import Observed, OfDensity, known_log_pdf
from .loss import Loss
from .model import Model
from .objective import LOSSES, Objective, Readout
from .parameters import Choice, Parameters, Setting
from .planner import Planner, request_for
from .variables import ByVariable, widest

_MOST_SIDE_BY_SIDE = 16  # qubits of independent variables that share one circuit
_MOST_FREE = 3000  # numbers in a fit by the density, whose curvature has their square


class Circuits(NamedTuple):
    """The user's options for the circuits."""

    device: Any
    shots: int | None
    loss: str | None
    infidelity: float | None
    coupling: Any
    progress: bool

    @property
    def asked_for(self) -> list[str]:
        """The options that mean nothing without a circuit."""
        names = ("device", "shots", "infidelity", "coupling")
        return [n for n in names if getattr(self, n) is not None] + ["loss"] * (
            self.loss == "cramer"
        )

    def readout(self, n_wires: int) -> Readout:
        """It has no blocks yet."""
        device = self.device
        if self.shots is None and isinstance(device, str | None):
            device = _shared_device(device, n_wires)
        device, shots = resolve_device(device, n_wires, self.shots)
        return Readout(_choose_loss(self.loss, shots), (), (), with_fresh_shots(device), shots)


class Route(NamedTuple):
    """A loss, its parameters, the shots of each circuit, and any tolerance of its own."""

    loss: Loss
    parameters: Parameters
    shots: int | None = None
    tolerance: float | None = None


@functools.lru_cache(maxsize=1)
def _shared_device(name: str | None, n_wires: int) -> Any:
    """The same device for the same name, so that a further fit finds its circuit compiled."""
    return resolve_device(name, n_wires)[0]


def _choose_loss(loss: str | None, shots: int | None) -> str:
    if loss is None:
        return "cramer" if shots else "likelihood"
    checks.option("loss", loss, LOSSES)
    if shots and loss == "likelihood":
        raise ValueError(
            'loss must be "cramer" with shots, but is "likelihood", whose logarithm is biased by '
            "sampling and infinite for an empty bin. Leave loss unset."
        )
    return loss


def has_no_table(source: Source) -> bool:
    """Whether a joint table is too large, with its slope in each mean and covariance."""
    size = len(source.grids)
    entries = 2**source.n_qubits * size * (size + 3) // 2
    return source.n_qubits > limits.MAX_TABLE_QUBITS or entries > limits.MAX_TABLE_ENTRIES


def through_circuits(
    initial: Any, source: Source, grid: Any, data: Binned, where: Any, choice: Choice, how: Circuits
) -> Route:
    """``where`` names a column of the data, for a message."""
    apart = isinstance(initial, tuple) and _goes_by_variable(source, how)
    if apart and (how.infidelity is not None or how.coupling is not None):
        raise ValueError(
            "infidelity and coupling must be None for a tuple with a Conditional or with over "
            f"{limits.MAX_TABLE_QUBITS} qubits, which is fitted through exact circuits. Fit "
            "without them, and then compress the result."
        )
    limits.check_table_size(n_wires := widest(source) if apart else source.n_qubits)
    readout = how.readout(n_wires)
    request = request_for(how.infidelity, how.coupling, n_wires, how.progress)
    points = [value_of(each.points) for each in source.grids] if source.has_parents else []
    setting = Setting(points, source.grids, data.indices)
    parameters = Parameters(initial, choice, setting)
    if apart:
        return Route(
            ByVariable(parameters, source, data, readout, where), parameters, readout.shots
        )

    model, counts = Model(parameters, source), data.counts(range(len(source.grids)))
    readout = readout._replace(blocks=model.blocks, shape=tuple(2**n for n in source.qubits))
    objective = Objective(model, readout, counts / counts.sum(), None)
    if not model(parameters.start).valid:
        with grid_warnings.quiet():
            model.source(parameters.start).log_weights()  # outside jit, this names the cause
    else:
        check_possible(counts[objective.impossible(parameters.start)].sum(), counts.sum(), "")
    objective.planner = None if request is None else Planner(model, source, grid, request)
    return Route(objective, parameters, readout.shots)


def _goes_by_variable(source: Source, how: Circuits) -> bool:
    if source.has_parents or source.n_qubits > limits.MAX_TABLE_QUBITS:
        return True
    # The likelihood has the same optimum either way.
    likelihood = set(how.asked_for) <= {"device"} and not getattr(how.device, "shots", None)
    return likelihood and len(source.parts) > 1 and source.n_qubits > _MOST_SIDE_BY_SIDE


def by_density(
    initial: Distribution, samples: Samples, grids: tuple[Grid, ...], choice: Choice
) -> Route:
    """For a joint distribution. ``grids`` is empty if they are still to be chosen."""
    size = samples.values.shape[1]
    if not as_joint(initial, size)._is_normalised():
        raise ValueError(
            f"initial must integrate to 1 if its {size} variables are too many for a table, but is "
            "or holds a Density, which only a table normalises. Use fewer variables or qubits, or "
            "write it with Conditional."
        )
    values = _on_its_axes(initial, samples.values, grids)
    initial = start.moved(initial, values, choice)
    parameters = Parameters(initial, choice, start.setting_of(values))
    if len(parameters.start) > _MOST_FREE:
        raise ValueError(
            f"initial must have at most {_MOST_FREE:,} numbers to train, but has "
            f"{len(parameters.start):,}. Fit fewer variables. The best MultivariateNormal has the "
            "data's own mean and covariance, and needs no fit."
        )
    impossible = np.isneginf(known_log_pdf(initial, values)).sum()
    check_possible(impossible, len(values), "")
    loss = OfDensity(parameters, Observed(values))
    if not loss.knows_its_curvature:
        parameters.start = start.descended(loss)
    # With a kink at every sample, each slope jumps by about 1 / samples, and may never be zero.
    parts = jax.tree.leaves(initial, is_leaf=lambda node: isinstance(node, Laplace))
    kinked = any(isinstance(part, Laplace) for part in parts)
    jumps = np.sqrt(len(parameters.start)) / len(values)
    return Route(loss, parameters, tolerance=jumps if kinked else None)


def _on_its_axes(initial: Distribution, values: Floats, grids: tuple[Grid, ...]) -> Floats:
    """On a log grid, a normal describes the logarithm."""
    logs = [index for index, grid in enumerate(grids) if grid.log]
    normal = {isinstance(part, MultivariateNormal) for _, part in initial._parts()}
    if logs and len(normal) > 1:
        raise ValueError(
            "grid must not be logarithmic for a mixture of normals and other distributions that "
            "is too large for a table. Take the logarithms of the data yourself."
        )
    values = values.copy()
    values[:, logs] = np.log(values[:, logs]) if normal == {True} else values[:, logs]
    return values
