"""The optimisation loops.

Distances are measured by the Fisher information, in which moving a normal's mean by one sigma is a
step of 1. That makes the defaults independent of the data's unit.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import LbfgsInvHessProduct

from .._base import arrays
from .._base.arrays import Floats
from .._workarounds.pennylane.threads import running_circuits
from .loss import Geometry, Loss

TOLERANCE = 1e-4
_RESTART = 8  # steps between two whitenings
_WINDOW = 20  # the fewest noisy steps to average


class Iterate(NamedTuple):
    """The best estimate so far, and how far it seems to be from the optimum."""

    free: Floats
    loss: float
    distance: float


def whitening(matrix: Floats) -> Floats:
    """W with W.T @ matrix @ W = 1, leaving out the directions in which the matrix vanishes."""
    spread = np.sqrt(np.diag(matrix))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    values, vectors = np.linalg.eigh(scale[:, None] * matrix * scale)
    kept = values > jnp.finfo(arrays.float_dtype()).eps ** 0.75
    return scale[:, None] * vectors * np.where(kept, 1 / np.sqrt(np.where(kept, values, 1)), 0)


def _newton(geometry: Geometry, gradient: Floats) -> Floats:
    white = whitening(geometry.curvature)
    return -white @ (white.T @ gradient)


def _length(geometry: Geometry, step: Floats) -> float:
    return float(np.sqrt(abs(step @ geometry.fisher @ step)))


def _damped(geometry: Geometry, gradient: Floats) -> Floats:
    """A whitening whose Newton step stays within the caps. The damping fades with the gradient."""
    return whitening(geometry.curvature + np.diag(abs(gradient) / geometry.caps))


def quasi_newton(objective: Loss, tolerance: float) -> Iterator[Iterate]:
    """L-BFGS in coordinates that the curvature whitens, restarted as that changes."""
    free = objective.parameters.start
    loss, gradient = objective(free)
    while True:
        if objective.follow(free):
            loss, gradient = objective(free)
        geometry = objective.geometry(free)
        yield Iterate(free, loss, _length(geometry, _newton(geometry, gradient)))
        white = _damped(geometry, gradient)
        moves, changes = np.empty((2, 0, len(free)))  # whitened steps, and the gradient's changes
        for index in range(_RESTART):
            move = -LbfgsInvHessProduct(moves, changes).matvec(white.T @ gradient)
            found = _backtrack(objective, geometry, free, loss, gradient, white @ move)
            if found is None:
                break
            change = white.T @ (found[2] - gradient)
            fraction, loss, gradient = found
            free = free + fraction * (white @ move)
            if change @ move > 0:  # any other pair would spoil the positive curvature
                moves, changes = np.vstack([moves, fraction * move]), np.vstack([changes, change])
            # After a long step, or one that may have been the last, look at the curvature again.
            long = _length(geometry, fraction * (white @ move)) > 0.5
            near = _length(geometry, _newton(geometry, gradient)) <= tolerance
            if long or near or index == _RESTART - 1 or objective.is_stale(free):
                break
            yield Iterate(free, loss, np.inf)
        if found is None and index == 0:
            polled = _poll(objective, geometry, free, loss, gradient)
            if polled is None:
                return
            free, loss, gradient = polled


def _noise(loss: float) -> float:
    return 8 * float(jnp.finfo(arrays.float_dtype()).eps) * abs(loss)


def _backtrack(
    objective: Loss,
    geometry: Geometry,
    free: Floats,
    loss: float,
    gradient: Floats,
    step: Floats,
) -> tuple[float, float, Floats] | None:
    """A fraction of the step that lowers the loss, with the loss and gradient there."""
    slope = gradient @ step
    if not slope < 0:
        return None
    fraction = 1 / max(1, (abs(step) / geometry.caps).max() / 2)
    for _ in range(10):
        value, new = objective(free + fraction * step)
        lower = value < loss + 1e-4 * fraction * slope - _noise(loss)
        # Within the loss's rounding error, only the slope can tell.
        flatter = value <= loss + _noise(loss) and abs(new @ step) < 0.9 * -slope
        if np.isfinite(new).all() and (lower or flatter):
            return fraction, value, new
        fraction /= 3
    return None


def _poll(
    objective: Loss, geometry: Geometry, free: Floats, loss: float, gradient: Floats
) -> tuple[Floats, float, Floats] | None:
    """Move one parameter at a time, for when a kink in another blocks every joint step."""
    stiffness = np.diag(geometry.curvature) + abs(gradient) / geometry.caps
    moved = False
    for index in np.flatnonzero(stiffness > 0):
        step = -np.eye(len(free))[index] * gradient[index] / stiffness[index]
        found = _length(geometry, step) > TOLERANCE / 10 and _backtrack(
            objective, geometry, free, loss, gradient, step
        )
        if found:
            free, loss, gradient, moved = free + found[0] * step, found[1], found[2], True
    return (free, loss, gradient) if moved else None


def distance_across_kinks(objective: Loss, free: Floats) -> float:
    """The distance to the optimum, leaving out parameters whose slope changes sign close by.

    At a kink, such as a Laplace mu on a grid point, the gradient stays large at the optimum.
    """
    geometry, gradient = objective.geometry(free), objective(free)[1]
    smooth = np.diag(geometry.fisher) > 0
    for index in np.flatnonzero(smooth):
        nudge = min(
            TOLERANCE / np.sqrt(geometry.fisher[index, index]),
            1e-3 * geometry.caps[index],
        )
        nudge = max(nudge, _noise(free[index]))
        beyond = objective(free - np.sign(gradient[index]) * nudge * np.eye(len(free))[index])[1]
        smooth[index] = not beyond[index] * gradient[index] < 0
    kept = geometry._replace(curvature=geometry.curvature * np.outer(smooth, smooth))
    return _length(kept, _newton(kept, gradient * smooth))


def natural_descent(objective: Loss) -> Iterator[tuple[Floats, float, Floats]]:
    """Half Gauss-Newton steps of bounded length: points, with their losses and gradients."""
    optimiser = optax.chain(optax.clip_by_global_norm(2.0), optax.sgd(0.5))
    free = objective.parameters.start
    state = optimiser.init(arrays.floats(free))
    while True:
        objective.follow(free)
        loss, gradient = objective(free)
        yield free, loss, gradient
        geometry = objective.geometry(free)
        white, units = _damped(geometry, gradient), whitening(geometry.fisher)
        ascent = np.linalg.pinv(units) @ white @ white.T @ gradient
        move, state = optimiser.update(arrays.floats(ascent), state)
        free = free + units @ np.asarray(move, dtype=float)


def with_optimiser(objective: Loss, optimiser: Any) -> Iterator[tuple[Floats, float, Floats]]:
    """The user's optimiser, on logarithms and logits, and on locations in units of the scale."""
    start, caps = objective.parameters.start, objective.parameters.caps
    information = np.diag(objective.geometry(start).fisher)
    natural = np.minimum(1 / np.sqrt(np.where(information > 0, information, 1)), caps)
    unit = np.where(objective.parameters.dimensionless, 1, natural)
    optimiser = optax.with_extra_args_support(optimiser)

    def compiled_update() -> Any:
        def value(position: jax.Array) -> jax.Array:
            return objective.value(arrays.floats(start) + arrays.floats(unit) * position)

        return jax.jit(functools.partial(optimiser.update, value_fn=value))

    update, position = compiled_update(), jnp.zeros(len(start))
    state = optimiser.init(position)
    while True:
        free = start + unit * np.asarray(position, dtype=float)
        if objective.follow(free):
            update = compiled_update()
        loss, gradient = objective(free)
        yield free, loss, gradient
        scaled = arrays.floats(unit * gradient)
        with running_circuits:  # a line search runs some
            found = update(scaled, state, position, value=arrays.floats(loss), grad=scaled)
            move, state = jax.block_until_ready(found)
        position = optax.apply_updates(position, move)


def judged(
    objective: Loss, points: Iterator[tuple[Floats, float, Floats]], noisy: bool
) -> Iterator[Iterate]:
    """Attach a distance to each point; with shots, average the later half of them first."""
    visited, remaining = [], []
    for free, loss, gradient in points:
        if not np.isfinite([loss, *gradient]).all():
            return
        geometry = objective.geometry(free)
        step = _newton(geometry, gradient)
        if not noisy:
            yield Iterate(free, loss, _length(geometry, step))
            continue
        visited.append(free)
        remaining.append(step)
        count = (len(visited) + 1) // 2
        if count < _WINDOW:
            yield Iterate(free, loss, np.inf)
            continue
        # Each point plus its Newton step estimates the optimum, with independent shot noise.
        steps = np.array(remaining[-count:])
        estimates = np.array(visited[-count:]) + steps
        error = np.sqrt(np.trace(geometry.fisher @ np.atleast_2d(np.cov(estimates.T))) / count)
        distance = _length(geometry, steps.mean(axis=0)) + error
        yield Iterate(np.mean(visited[-count:], axis=0), loss, float(distance))
