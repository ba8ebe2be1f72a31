"""The state-shift rule, as the JAX derivative of running one tape."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from jax.custom_derivatives import SymbolicZero
from pennylane.measurements import ExpectationMP, ProbabilityMP
from pennylane.tape import QuantumScript

from .. import _checks
from .._folding import LOG_ZERO
from .._templates.distribution import DistributionStatePrep
from .circuits import Circuits
from .signed import SignedStatePrep


def fresh_loaders(tape: QuantumScript) -> list[int]:
    """Where the tape has a distribution loader, of known origin, on wires not used before."""
    used: set[Any] = set()
    found = []
    for index, op in enumerate(tape.operations):
        if isinstance(op, DistributionStatePrep) and used.isdisjoint(op.wires):
            constant = not qp.math.requires_grad(op.data[0])
            found += [index] * (constant or op._recipe is not None)
        used.update(op.wires)
    return found


def obstacle(tape: QuantumScript) -> str | None:
    """Why the result is not linear in the loaded density matrix, if it is not."""
    for op in tape.operations:
        if isinstance(op, qp.Projector) or getattr(op, "postselect", None) is not None:
            return "post-selection"
    for measurement in tape.measurements:
        if not isinstance(measurement, ExpectationMP | ProbabilityMP):
            return f"the measurement {measurement}"
    return None


def execute(tape: QuantumScript, positions: list[int], qnode: qp.QNode) -> Any:
    """The tape's result. The loaders at ``positions`` are differentiated by shifting their states,
    and everything else by the QNode's own method.
    """
    loaders = [tape.operations[i] for i in positions]
    if qnode.device.wires is None and not all(m.wires for m in tape.measurements):
        loaders = _in_wire_order(loaders, tape.wires)
    recipes = [op._recipe for op in loaders if op._recipe is not None]
    sources = list({id(each): each for recipe in recipes for each in recipe.sources}.values())

    def log_weights(values: Sequence[Any]) -> jax.Array:
        return _log_weights(loaders, dict(zip(map(id, sources), values, strict=True)))

    # Loaders on fresh wires commute with all that precedes them, so they can go first, as one.
    load = SignedStatePrep._from_data(
        jax.eval_shape(log_weights, sources),
        qp.wires.Wires.all_wires([op.wires for op in loaders]),
        blocks=sum((op.hyperparameters["blocks"] for op in loaders), ()),
    )
    rest = [op for index, op in enumerate(tape.operations) if index not in positions]
    tape = tape.copy(operations=[load, *rest])
    parameters = tape.get_parameters(trainable_only=False)
    others = [i for i, each in enumerate(parameters) if i and isinstance(each, jax.Array)]
    options = {key: qnode.execute_kwargs[key] for key in ("mcm_method", "postselect_mode")}
    circuits = Circuits(tape, [0, *others], qnode.device, options)

    @jax.custom_jvp
    def run(sources: list[Any], gates: list[Any]) -> Any:
        return circuits.run([log_weights(sources), *gates])[0]

    @functools.partial(run.defjvp, symbolic_zeros=True)
    def derivative(primals: Any, tangents: Any) -> tuple[Any, Any]:
        (sources, gates), terms = primals, []
        log, value = log_weights(sources), None
        if moving := _moving(tangents[1]):
            value, term = _gate_jvp(circuits, qnode, [log, *gates], [None, *tangents[1]], moving)
            terms.append(term)
        if moving := _moving(tangents[0]):
            slopes = _slopes(log_weights, sources, moving, log.shape)
            result, jacobian = circuits.run([log, *gates], slopes, value=value is None)
            value = result if value is None else value
            terms.append(_contract([tangents[0][i] for i in moving], jacobian))
        return value, functools.reduce(functools.partial(jax.tree.map, jnp.add), terms)

    return run(sources, [parameters[i] for i in others])


def own_method(tape: QuantumScript, qnode: qp.QNode) -> Any:
    """Run a tape as the QNode would by itself."""
    tape.trainable_params = qp.math.get_trainable_indices(tape.get_parameters(trainable_only=False))
    method = qnode.diff_method if tape.trainable_params else None
    options = {"gradient_kwargs": qnode.gradient_kwargs, **qnode.execute_kwargs}
    if method is None:
        options |= {"device_vjp": False, "grad_on_execution": False}
    return qp.execute([tape], qnode.device, method, qnode.interface, **options)[0]


def supports(device: Any, method: str, tape: QuantumScript) -> bool:
    """Whether the device can differentiate the tape by this method."""
    return device.supports_derivatives(qp.devices.ExecutionConfig(gradient_method=method), tape)


def backpropagates(qnode: qp.QNode, tape: QuantumScript) -> bool:
    """Whether the QNode's own method for this tape is backprop."""
    return qnode.diff_method in ("best", "backprop") and supports(qnode.device, "backprop", tape)


def _gate_jvp(
    circuits: Circuits, qnode: qp.QNode, values: list[Any], tangents: list[Any], gates: list[int]
) -> tuple[Any, Any]:
    """The result, and its change with the parameters of other gates, by the QNode's own method."""
    moving = [1 + index for index in gates]
    along = [tangents[i] for i in moving]
    stand_in = np.broadcast_to(1.0, values[0].shape)  # a loader that is plainly not trainable
    constant = circuits.tape.bind_new_parameters([stand_in, *values[1:]], circuits.inputs)
    if (
        qnode.diff_method in ("best", "adjoint")
        and not backpropagates(qnode, constant)
        and supports(qnode.device, "adjoint", constant)
    ):
        value, jacobian = circuits.run_adjoint(values, moving)
        return value, _contract(along, jacobian)
    function = _of_some(lambda values: own_method(circuits.bind(values), qnode), values, moving)
    return jax.tree.map(_checks.floats, jax.jvp(function, [values[i] for i in moving], along))


def _contract(tangents: list[Any], jacobian: Any) -> Any:
    flat = jnp.concatenate([_checks.floats(tangent).ravel() for tangent in tangents])
    return jax.tree.map(lambda each: jnp.tensordot(flat, each, 1), jacobian)


def _in_wire_order(loaders: list[Any], wires: qp.wires.Wires) -> list[Any]:
    """Load |0> on the other wires, so that a device sees them all in the tape's own order."""
    by_wire = {wire: op for op in loaders for wire in op.wires}
    zero = np.array([0, LOG_ZERO])
    return [
        by_wire[wire]
        if wire in by_wire
        else DistributionStatePrep._from_data(zero, [wire], blocks=(1,))
        for wire in wires
        if wire not in by_wire or wire == by_wire[wire].wires[0]
    ]


def _log_weights(loaders: list[Any], replacements: dict[int, Any]) -> jax.Array:
    """The loaders' log-weights laid end to end, with other values for their traced sources."""
    factors = [op.data[0] if op._recipe is None else op._recipe(replacements) for op in loaders]
    batch = jnp.broadcast_shapes(*(factor.shape[:-1] for factor in factors))
    return jnp.concatenate([jnp.broadcast_to(f, (*batch, f.shape[-1])) for f in factors], axis=-1)


def _moving(tangents: Sequence[Any]) -> list[int]:
    return [
        index
        for index, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    ]


def _of_some(function: Any, values: Sequence[Any], indices: list[int]) -> Any:
    """``function(values)`` as a function of the chosen entries."""

    def partial(*chosen: Any) -> Any:
        replaced = dict(zip(indices, chosen, strict=True))
        return function([replaced.get(i, value) for i, value in enumerate(values)])

    return partial


def _slopes(log_weights: Any, sources: Sequence[Any], moving: list[int], shape: Any) -> jax.Array:
    """The derivative of the log-weights in each moving number, along a leading axis."""
    count = sum(jnp.size(sources[i]) for i in moving)
    if count * math.prod(shape) > _checks.MAX_TABLE_ENTRIES:
        raise ValueError(
            f"state_shift must hold at most {_checks.MAX_TABLE_ENTRIES:,} derivatives, but {count} "
            f"parameters of a table of shape {shape} make more. Use jax.vmap for a batch."
        )
    function = _of_some(log_weights, sources, moving)
    jacobians = jax.jacfwd(function, range(len(moving)))(*(sources[i] for i in moving))
    return jnp.concatenate([jnp.moveaxis(j.reshape(*shape, -1), -1, 0) for j in jacobians])
