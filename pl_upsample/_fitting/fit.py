"""Fit a distribution to data through a circuit, in one call."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._base import checks, grid_warnings, limits, tensors
from .._base.arrays import Floats
from .._base.progress import bar
from .._compression.plan import CompressionPlan
from .._devices.choice import resolve_device, with_fresh_shots
from .._distributions.base import show
from .._distributions.interop.recognise import as_distribution, entries_of
from .._grid import GridOrGrids
from .._sources.convert import source_of
from .._tables.folding import LOG_ZERO
from . import descent
from .data import count
from .model import Model, joint
from .objective import LOSSES, Objective, Readout
from .parameters import Parameters
from .planner import Planner, request_for


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class FitResult:
    """What ``fit`` found.

    Attributes:
        distribution: the fitted distribution, of the same form as ``initial``.
        losses: the loss at each step.
        converged: whether the fit is within its tolerance of a (perhaps local) optimum.
        message: why it stopped.
        parameters: the trained parameters by name.
        standard_errors: their sampling errors by name, if the model is right. They are NaN for a
            histogram that is not of whole counts, and infinite where the data say nothing.
        plan: for a fit with an ``infidelity``, the last circuit. Its ``angles`` load the fitted
            distribution.
    """

    distribution: Any
    losses: Floats
    converged: bool
    message: str
    parameters: dict[str, Any]
    standard_errors: dict[str, Any]
    plan: CompressionPlan | None = None

    def __repr__(self) -> str:
        rows = [
            (name + "".join(f"[{i}]" for i in index), value, self.standard_errors[name][index])
            for name, values in self.parameters.items()
            for index, value in np.ndenumerate(values)
        ]
        width = max(len(name) for name, _, _ in rows)
        lines = [f"  {name:{width}} {value:11.5g} +- {error:.2g}" for name, value, error in rows]
        return "\n".join([f"{show(self.distribution)}: {self.message}", *lines])


def fit(
    initial: Any,
    data: Any = None,
    grid: GridOrGrids | None = None,
    *,
    device: Any = None,
    histogram: Any = None,
    frozen: str | Iterable[str] = (),
    shots: int | None = None,
    loss: str | None = None,
    optimizer: Any = None,
    max_steps: int = 500,
    tolerance: float | None = None,
    progress: bool = True,
    train_foreign: bool = False,
    infidelity: float | None = None,
    coupling: Any = None,
) -> FitResult:
    """Fit a distribution to data, with losses and gradients from the circuit that loads it.

    Args:
        initial: the distribution to start from: a built-in family, a mixture, a ``Density`` with
            ``params``, a NumPyro or Distrax distribution, or a tuple of these for independent
            variables.
        data: samples, as a list, array or pandas object; one column for each grid. Each counts for
            its nearest grid point, and all must be finite and inside the window.
        grid: a fixed grid, or a tuple of them.
        device: a PennyLane device or its name; ``default.qubit`` by default. ``state_shift`` gives
            the gradients where backprop is not available.
        histogram: counts for each grid point, in place of ``data``: an array, or counts that are
            labelled by value or by bits, as from ``value_counts``, ``Counter`` or ``qp.counts``.
        frozen: parameters to keep, such as ``"nu"``, ``"weights"`` or ``"components[0].mu"``.
        shots: shots for each circuit; the device's own by default.
        loss: ``"likelihood"`` (the mean negative log-probability), or ``"cramer"`` (the mean
            squared distance between the cumulative distributions), which is the one for shots.
        optimizer: an Optax optimiser, in place of the default that needs no tuning.
        max_steps: the most steps to take.
        tolerance: how near the optimum to get, where 1 is a normal's mean off by one sigma.
            By default 1e-4, or 0.01 with shots.
        progress: whether a run of more than two seconds shows a progress bar.
        train_foreign: also train NumPyro and Distrax parts that stand beside parameters of this
            package's, in a mixture or a tuple. On their own, they are always trained.
        infidelity: train through compressed circuits that keep within this infidelity, in place of
            the exact loader. A new one is planned whenever the parameters have moved too far.
        coupling: with an ``infidelity``, the wiring, as for ``compress``.

    >>> samples = np.random.default_rng(0).normal(2.0, 0.5, size=1000)
    >>> result = pu.fit(pu.Normal(0, 1), samples, pu.Grid(8, 2.0, 8.0))
    >>> print(result.converged, f"{result.distribution.mu:.2f} {result.standard_errors['mu']:.3f}")
    True 1.98 0.015
    """
    source = tensors.as_constants(source_of(initial, grid), "fit")
    checks.option("train_foreign", train_foreign, (False, True))
    entries = entries_of(initial)
    initial = (
        tuple(map(as_distribution, entries)) if entries else as_distribution(initial, "initial")
    )
    initial, grid = tensors.as_constants((initial, grid), "fit")
    if shots is None and isinstance(device, str | None):
        device = _shared_device(device, source.n_qubits)
    device, shots = resolve_device(device, source.n_qubits, shots)
    device = with_fresh_shots(device)
    loss = _choose_loss(loss, shots)
    max_steps = checks.integer("max_steps", max_steps, 1, 10**9, "Pass a positive int.")
    tolerance = (0.01 if shots else descent.TOLERANCE) if tolerance is None else tolerance
    checks.check_rule(
        "tolerance", checks.real("tolerance", tolerance), checks.POSITIVE._replace(cure="")
    )
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise TypeError(f"optimizer must be Optax's, but is {optimizer!r}. Try optax.adam(0.05).")
    limits.check_table_size(source.n_qubits)
    request = request_for(infidelity, coupling, source.n_qubits, progress)
    counts = count(data, histogram, source)
    if source.batch_shape():
        raise ValueError("initial must be one distribution, but is a batch. Fit each in turn.")
    model = Model(Parameters(initial, source.grids, frozen, train_foreign, counts), source)
    _check_start(model, counts)

    shape = tuple(2**n for n in source.qubits)
    readout = Readout(loss, model.blocks, shape, device, shots)
    planner = None if request is None else Planner(model, source, grid, request)
    objective = Objective(model, readout, counts / counts.sum(), planner)
    if optimizer is not None:
        steps = descent.judged(objective, descent.with_optimiser(objective, optimizer), bool(shots))
    elif shots:
        steps = descent.judged(objective, descent.natural_descent(objective), noisy=True)
    else:
        steps = descent.quasi_newton(objective, tolerance)
    last, losses = _follow(itertools.islice(steps, max_steps + 1), tolerance, max_steps, progress)
    if not shots and last.distance > tolerance:
        last = last._replace(distance=descent.distance_across_kinks(objective, last.free))
    return _report(objective, counts, last, losses, tolerance, max_steps)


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


def _check_start(model: Model, counts: Floats) -> None:
    start = model.parameters.start
    if not model(start).valid:
        with grid_warnings.quiet():
            model.source(start).log_weights()  # outside jit, this names the cause
    elif impossible := counts[joint(model(start).at.log, model.blocks) <= LOG_ZERO].sum():
        raise ValueError(
            f"data must be possible under initial, but {impossible:g} of {counts.sum():g} samples "
            "have probability zero. Choose a family whose support covers them."
        )


def _follow(
    steps: Iterator[descent.Iterate], tolerance: float, max_steps: int, progress: bool
) -> tuple[descent.Iterate, list[float]]:
    last = next(steps, None)  # this compiles, and is not worth a progress bar
    if last is None or not np.isfinite(last.loss):
        raise ValueError(
            "initial must have a finite loss and gradient, but does not. Start from parameters "
            'that suit the grid, and use tails="truncate" if the wrapped sum does not converge.'
        )
    losses = [last.loss]
    with bar("fit", max_steps, progress, counted=True) as shown:
        while last.distance > tolerance and (step := next(steps, None)) is not None:
            last = step
            losses.append(last.loss)
            shown.set_postfix(loss=last.loss, refresh=False)
            shown.update()
    return last, losses


def _report(
    objective: Objective,
    counts: Floats,
    last: descent.Iterate,
    losses: list[float],
    tolerance: float,
    max_steps: int,
) -> FitResult:
    parameters, steps = objective.parameters, len(losses) - 1
    free = parameters.in_window(last.free)
    objective.model.warn(free)
    objective.follow(free)  # with shots, this is an average that no circuit has run

    geometry = objective.geometry(free)
    white = descent.whitening(geometry.curvature)
    idle = np.diag(geometry.fisher) == 0
    tangled = white.any(axis=0).sum() < (~idle).sum()
    converged = last.distance <= tolerance and not tangled and not idle.all()
    if converged:
        message = f"converged in {steps} steps"
    elif tangled or idle.all():
        message = (
            "not converged: the parameters cannot be told apart; freeze some, or start elsewhere"
        )
    elif steps >= max_steps:
        message = f"not converged in {steps} steps; raise max_steps"
    else:
        message = f"not converged: no progress after {steps} steps; a parameter may be at its limit"

    # The delta method on the sandwich covariance, which for the likelihood is the inverse Fisher.
    samples = counts.sum() if (counts == np.round(counts)).all() else np.nan
    covariance = white @ white.T @ geometry.scatter @ white @ white.T / samples
    point, errors = objective.model(free), {}
    names = [entry.name for entry in parameters.packing.entries]
    values = {name: point.at.values[name].astype(float)[()] for name in names}
    for name, jacobian in point.slopes.values.items():
        slope = jacobian.astype(float)
        variance = np.einsum("...i,ij,...j->...", slope, covariance, slope)
        unknown = tangled | (slope[..., idle] != 0).any(axis=-1)
        errors[name] = np.where(unknown, np.inf, np.sqrt(abs(variance)))[()]
    return FitResult(
        distribution=objective.model.distribution(free),
        losses=np.array(losses),
        converged=bool(converged),
        message=message,
        parameters=values,
        standard_errors=errors,
        plan=objective.planner.plan_at(free) if objective.planner else None,
    )
