"""An expectation from the probability of a flag."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import pennylane as qp

from .._base import limits, tracing
from .._base.bridge import bridged
from .._circuits import adder
from .._circuits.gates import cnot_count
from .._devices.choice import first_wires, resolve_device
from .._devices.noise import may_be_hardware, may_be_noisy
from .._grid import GridOrGrids
from .._sources.base import Source
from .._sources.convert import source_of
from .._state_shift.automatic import differentiable
from .._sums.payoff import SumPayoff
from .._sums.register import TooLarge, register_for_gates
from .._tables.folding import floor_log
from .._templates.distribution import DistributionStatePrep
from .._templates.sum_rotation import SumRotation
from .._workarounds.pennylane.threads import running_circuits
from .atoms import contracted_atoms
from .grid_error import check_grid_error
from .payoff import Payoff, payoff_values

# The flag's probability keeps this far from 0 and 1, where its amplitude has no derivative.
_MARGIN = 0.05


def expectation(
    payoff: Payoff,
    distribution: Any,
    grid: GridOrGrids | None = None,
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

    A large ``SumPayoff`` needs no table. Without a device and shots, its circuit's exact result is
    computed classically, by adding one variable at a time, and the grid's error is not estimated.
    Past the size of a table, a tensor-network device or a chip runs it as a ``SumRotation``.

    Args:
        payoff: a JAX function of the grid points, with one argument for each variable, or a
            ``SumPayoff``.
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
    in_jax = functools.partial(_expectation, device, shots)
    return bridged(in_jax, payoff, source_of(distribution, grid))


def _expectation(device: Any, shots: int | None, payoff: Payoff, source: Source) -> jax.Array:
    if device is None and shots is None and (atoms := contracted_atoms(payoff, source)):
        return _mean(atoms.values, atoms.probabilities)
    if isinstance(payoff, SumPayoff) and _takes_adders(payoff, source, device, shots):
        return _by_adders(payoff, source, device, shots)
    size = source.n_qubits + 1
    limits.check_table_size(size)
    device, shots = resolve_device(device, size, shots)
    wires = first_wires(device, size)
    values = payoff_values(payoff, source)
    low, scale = _scaling(values)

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


def _scaling(values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """An offset and a scale. Any give the same result, so they need no derivative."""
    fixed = jax.lax.stop_gradient(values)
    low, high = fixed.min(), fixed.max()
    return low, jnp.where(high > low, high - low, 1) / (1 - 2 * _MARGIN)


def _takes_adders(payoff: SumPayoff, source: Source, device: Any, shots: int | None) -> bool:
    """Whether a sum has no table, or its adders fit a device that runs gates, and are cheaper."""
    is_device = isinstance(device, qp.devices.Device)
    if source.n_qubits >= limits.MAX_TABLE_QUBITS:
        name = device.name if is_device else str(device)
        if "tensor" in name or (is_device and may_be_hardware(device, shots or 1)):
            return True
        raise ValueError(
            f"device must be a tensor network or a chip for a sum of {source.n_qubits} qubits, "
            f"but is {device!r}. Leave out device and shots for the exact result."
        )
    if not (is_device and may_be_noisy(device)):
        return False
    if tracing.is_traced((terms := payoff._terms_on(source.grids)).values):
        return False
    try:
        register, addends = register_for_gates(terms, payoff.n_bits)
    except TooLarge:
        return False
    fits = device.wires is None or len(device.wires) > source.n_qubits + register.n_bits
    if not fits or not (register.exact or payoff.n_bits) or register.n_bits >= source.n_qubits:
        return False
    return cnot_count(adder.rotation_gates(addends, register.n_bits)) < 2**source.n_qubits


def _by_adders(payoff: SumPayoff, source: Source, device: Any, shots: int | None) -> jax.Array:
    n, grids = source.n_qubits, source.grids
    size = n + SumRotation.num_work_wires(payoff, grids) + 1
    device, shots = resolve_device(device, size, shots)
    *wires, flag = first_wires(device, size)
    low, scale = _scaling(
        payoff._of_sums(register_for_gates(payoff._terms_on(grids), payoff.n_bits)[0].sums())
    )

    def share(sums: jax.Array) -> jax.Array:
        return (payoff._of_sums(sums) - low) / scale + _MARGIN

    def circuit() -> Any:
        qp.Barrier(wires[:1], only_visual=True)  # a loader that came first would become a table
        DistributionStatePrep(source, grids, wires[:n])
        scaled = SumPayoff(payoff.terms, share, n_bits=payoff.n_bits)
        SumRotation(scaled, grids, wires[:n], flag, wires[n:])
        return qp.expval(qp.Z(flag))

    with running_circuits:
        return low + scale * ((1 - differentiable(circuit, device, shots)()) / 2 - _MARGIN)


@jax.jit
def _mean(values: jax.Array, probabilities: jax.Array) -> jax.Array:
    return (jnp.broadcast_to(values, probabilities.shape) * probabilities).sum(axis=-1)


@jax.jit
def _with_flag(log: jax.Array, shares: jax.Array) -> jax.Array:
    log, shares = floor_log(jnp, log), jnp.broadcast_to(shares, log.shape)
    return jnp.concatenate([log + jnp.log1p(-shares), log + jnp.log(shares)], axis=-1)
