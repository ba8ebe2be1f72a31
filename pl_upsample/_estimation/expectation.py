"""An expectation from the probability of a flag."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import pennylane as qp

from .._base import limits, tracing
from .._base.bridge import bridged
from .._devices.choice import first_wires, resolve_device
from .._grid import GridOrGrids
from .._sources.base import Source
from .._sources.convert import source_of
from .._state_shift.automatic import differentiable
from .._tables.folding import floor_log
from .._templates.distribution import DistributionStatePrep
from .._workarounds.pennylane.threads import running_circuits
from .grid_error import check_grid_error
from .payoff import Payoff, payoff_values

# The flag's probability keeps this far from 0 and 1, where its amplitude has no derivative.
_MARGIN = 0.05


def expectation(
    payoff: Payoff,
    distribution: Any,
    grid: GridOrGrids,
    *,
    device: Any = None,
    shots: int | None = None,
) -> jax.Array:
    """E[payoff(X)], from a circuit that loads the distribution and rotates a flag by the payoff.

    The rotation is exact, and the payoff is rescaled for you. The result is differentiable in the
    distribution, in the grid and in values that the payoff closes over. Where backprop is not
    available, ``state_shift`` gives all those derivatives, from two circuits each. On a device
    that simulates noise, the circuit runs as gates, and each gate is differentiated.

    With known values, a ``GridWarning`` says when the grid's expectation is further from the
    distribution's than a tenth of the payoff's standard deviation.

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
    in_jax = functools.partial(_expectation, payoff, device, shots)
    return bridged(in_jax, source_of(distribution, grid))


def _expectation(payoff: Payoff, device: Any, shots: int | None, source: Source) -> jax.Array:
    size = source.n_qubits + 1
    limits.check_table_size(size)
    device, shots = resolve_device(device, size, shots)
    wires = first_wires(device, size)
    values = payoff_values(payoff, source)
    # Any offset and scale give the same result, so they need no derivative.
    fixed = jax.lax.stop_gradient(values)
    low, high = fixed.min(), fixed.max()
    scale = jnp.where(high > low, high - low, 1) / (1 - 2 * _MARGIN)

    def flagged(values: jax.Array) -> jax.Array:
        return _with_flag(source.log_weights(), (values - low) / scale + _MARGIN)

    def from_parameters() -> jax.Array:
        # For state_shift, which must see a strike and not 2**n separate values.
        return flagged(payoff_values(payoff, source) if tracing.is_traced(values) else values)

    def circuit() -> Any:
        # With the flag as the top bit, upsampling's last level is the payoff's rotation. As one
        # operation, simulators can load it all directly.
        DistributionStatePrep._from_log_weights(flagged(values), from_parameters, wires, (size,))
        return qp.probs(wires=wires[0])

    with running_circuits:
        flag = differentiable(circuit, device, shots)()[..., 1]
    check_grid_error(payoff, source, values)
    return low + scale * (flag - _MARGIN)


@jax.jit
def _with_flag(log: jax.Array, shares: jax.Array) -> jax.Array:
    log, shares = floor_log(jnp, log), jnp.broadcast_to(shares, log.shape)
    return jnp.concatenate([log + jnp.log1p(-shares), log + jnp.log(shares)], axis=-1)
