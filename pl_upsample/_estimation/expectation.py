"""An expectation from the probability of a flag."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import pennylane as qp

from .. import _checks
from .._devices import differentiable, first_wires, resolve_device
from .._discretize import log_weights
from .._folding import floor_log
from .._templates.distribution import DistributionStatePrep
from .._variables import Grids, flat_points, total_qubits

Payoff = Callable[..., Any]

# The flag's probability keeps this far from 0 and 1, where its amplitude has no derivative.
_MARGIN = 0.05
_FINITE = _checks.FINITE._replace(cure="Choose a window on which it is finite at every point.")


def payoff_values(payoff: Payoff, grid: Grids) -> jax.Array:
    """The payoff at every entry of the flat table; NaN throughout if a traced one is not finite."""
    if not callable(payoff):
        raise TypeError(
            f"payoff must be a function of the grid points, but is {payoff!r}. For a table of "
            "values, pass lambda *_: values."
        )
    with _checks.constants_kept(grid):
        points = flat_points(grid)
    values = _checks.real("payoff", payoff(*points), ndims=None)
    if values.shape not in ((), points[0].shape):
        raise ValueError(
            f"payoff must give one value for each point, shape {points[0].shape}, but gives "
            f"{values.shape}. Use jax.vmap for several payoffs."
        )
    valid = _checks.check("payoff", values, _FINITE)
    return _checks.poison(jnp.broadcast_to(_checks.floats(values), points[0].shape), valid)


def expectation(
    payoff: Payoff, distribution: Any, grid: Grids, *, device: Any = None, shots: int | None = None
) -> jax.Array:
    """E[payoff(X)], from a circuit that loads the distribution and rotates a flag by the payoff.

    The rotation is exact, and the payoff is rescaled for you. The result is differentiable in the
    distribution, in the grid and in values that the payoff closes over. Where backprop is not
    available, ``state_shift`` gives all those derivatives, from two circuits each.

    Args:
        payoff: a JAX function of the grid points, with one argument for each variable.
        distribution: anything that ``probabilities`` takes; a batch gives a batch of results.
        grid: a grid, or a tuple of them.
        device: a PennyLane device with one more wire than the grid has qubits, or a device's name.
        shots: shots for each circuit; the device's own by default.

    >>> grid = pu.Grid(8, center=0.0, width=16.0)
    >>> def second_moment(mu):
    ...     return pu.expectation(lambda x: x**2, pu.Normal(mu, 1.0), grid)
    >>> print("{:.4f} {:.4f}".format(*jax.value_and_grad(second_moment)(0.5)))
    1.2500 1.0000
    """
    size = total_qubits(grid) + 1
    _checks.check_table_size(size)
    device, shots = resolve_device(device, size, shots)
    wires = first_wires(device, size)
    values = jax.lax.stop_gradient(payoff_values(payoff, grid))
    # Any offset and scale give the same result, so they need no derivative.
    spread = values.max() - values.min()
    scale = jnp.where(spread > 0, spread, 1) / (1 - 2 * _MARGIN)
    low = values.min()

    def flagged() -> jax.Array:
        # Evaluated afresh, so that state_shift sees a strike and not 2**n separate values.
        shares = (payoff_values(payoff, grid) - low) / scale + _MARGIN
        return _with_flag(log_weights(distribution, grid), shares)

    def circuit() -> Any:
        # With the flag as the top bit, upsampling's last level is the payoff's rotation. As one
        # operation, simulators can load it all directly.
        DistributionStatePrep._from_log_weights(flagged, wires)
        return qp.probs(wires=wires[0])

    return low + scale * (differentiable(circuit, device, shots)()[..., 1] - _MARGIN)


@jax.jit
def _with_flag(log: jax.Array, shares: jax.Array) -> jax.Array:
    log, shares = floor_log(jnp, log), jnp.broadcast_to(shares, log.shape)
    return jnp.concatenate([log + jnp.log1p(-shares), log + jnp.log(shares)], axis=-1)
