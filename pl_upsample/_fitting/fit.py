"""Fit a distribution to data, in one call."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Floats
from .._base.progress import bar
from .._compression.plan import CompressionPlan
from .._distributions.base import show
from .._grid import GridOrGrids
from . import descent, printing
from .objective import LOSSES
from .parameters import Choice
from .problem import Problem, posed
from .routes import Circuits

_LONGEST_HEADING = 200  # characters of a distribution, above the list of its parameters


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
        grid: the grid that was given, or the one that was chosen; a tuple for several variables.
        columns: the names of the variables, if the data came with names.
        classical: whether the fit used the density alone and ran no circuit, as it does for a joint
            distribution that is too large for a table.
    """

    distribution: Any
    losses: Floats
    converged: bool
    message: str
    parameters: dict[str, Any]
    standard_errors: dict[str, Any]
    plan: CompressionPlan | None = None
    grid: Any = None
    columns: tuple[str, ...] | None = None
    classical: bool = False

    def __repr__(self) -> str:
        heading = show(self.distribution)
        if len(heading) > _LONGEST_HEADING or "\n" in heading:
            several = isinstance(self.distribution, tuple)
            kind = type(self.distribution).__name__
            heading = f"{len(self.distribution)} variables" if several else kind
        lines = printing.lines(self.parameters, self.standard_errors, self.columns)
        return "\n".join([f"{heading}: {self.message}", *lines])


def fit(
    initial: Any,
    data: Any = None,
    grid: GridOrGrids | None = None,
    *,
    device: Any = None,
    histogram: Any = None,
    frozen: str | Iterable[str] = (),
    shared: str | Iterable[str] = (),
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

    In a tuple with a ``Conditional``, each variable runs only its own circuit with its parents'.
    A joint distribution that is too large for a table is fitted by its density, with no circuit.

    Args:
        initial: the distribution to start from: a built-in family, a mixture, a ``Density`` with
            ``params``, a NumPyro or Distrax distribution, or a tuple of these and of
            ``Conditional`` entries, whose ``params`` are trained.
        data: samples, as a list, an array, or a pandas or Polars object; one column for each
            variable. Each counts for its nearest grid point, and all must be finite and inside the
            window.
        grid: a fixed grid, or a tuple of them. Without one, a rough classical fit comes first, and
            the grid is chosen to cover the data and the tails of that fit.
        device: a PennyLane device or its name; ``default.qubit`` by default. ``state_shift`` gives
            the gradients where backprop is not available.
        histogram: counts for each grid point, in place of ``data``: an array, or counts that are
            labelled by value or by bits, as from ``value_counts``, ``Counter`` or ``qp.counts``.
        frozen: parameters to keep, such as ``"nu"``, ``"weights"`` or ``"components[0].mu"``.
        shared: parameters that have one value wherever they occur, such as ``"params[0]"`` in
            every step of a path, or ``"nu"`` in every noise.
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
    >>> result = pu.fit(pu.Normal(0, 1), samples)
    >>> print(result.converged, f"{result.distribution.mu:.2f} {result.standard_errors['mu']:.3f}")
    True 1.98 0.015
    """
    checks.option("train_foreign", train_foreign, (False, True))
    if loss is not None:
        checks.option("loss", loss, LOSSES)
    max_steps = checks.integer("max_steps", max_steps, 1, 10**9, "Pass a positive int.")
    if tolerance is not None:
        positive = checks.POSITIVE._replace(cure="")
        checks.check_rule("tolerance", checks.real("tolerance", tolerance), positive)
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise TypeError(f"optimizer must be Optax's, but is {optimizer!r}. Try optax.adam(0.05).")
    frozen, shared = (each if isinstance(each, str) else tuple(each) for each in (frozen, shared))
    choice = Choice(frozen, shared, foreign=train_foreign, columns=None)
    circuits = Circuits(device, shots, loss, infidelity, coupling, progress)
    problem = posed(initial, data, histogram, grid, choice, circuits)

    objective, _, shots, attainable = problem.route
    tolerance = tolerance or attainable or (0.01 if shots else descent.TOLERANCE)
    if optimizer is not None:
        steps = descent.judged(objective, descent.with_optimiser(objective, optimizer), bool(shots))
    elif shots:
        steps = descent.judged(objective, descent.natural_descent(objective), noisy=True)
    else:
        steps = descent.quasi_newton(objective, tolerance)
    last, losses = _follow(itertools.islice(steps, max_steps + 1), tolerance, max_steps, progress)
    if not shots and last.distance > tolerance:
        last = last._replace(distance=descent.distance_across_kinks(objective, last.free))
    return _report(problem, last, losses, tolerance, max_steps)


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
    problem: Problem,
    last: descent.Iterate,
    losses: list[float],
    tolerance: float,
    max_steps: int,
) -> FitResult:
    (objective, parameters, *_), steps = problem.route, len(losses) - 1
    free = parameters.in_window(last.free)
    found, slopes = objective.finished(free)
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
    if problem.is_classical:
        message += " (by the density and with no circuit, as the table would be too large)"

    # The delta method on the sandwich covariance, which for the likelihood is the inverse Fisher.
    inverse, errors = white @ white.T, {}
    covariance = inverse @ geometry.scatter @ inverse / problem.size
    names = [entry.name for entry in parameters.packing.entries]
    for name in names:
        slope = slopes[name].astype(float)
        variance = (slope @ covariance * slope).sum(axis=-1)
        unknown = tangled | (slope[..., idle] != 0).any(axis=-1)
        errors[name] = np.where(unknown, np.inf, np.sqrt(abs(variance)))[()]
    distribution = parameters.distribution(found)
    return FitResult(
        distribution=distribution,
        losses=np.array(losses),
        converged=bool(converged),
        message=message,
        parameters={name: found[name].astype(float)[()] for name in names},
        standard_errors=errors,
        plan=objective.plan_at(free),
        grid=problem.grid_for(distribution),
        columns=problem.samples and problem.samples.columns,
        classical=problem.is_classical,
    )
