"""The state-shift rule, as the JAX derivative of running one tape."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import pennylane as qp
from jax.custom_derivatives import SymbolicZero
from pennylane.measurements import ExpectationMP, ProbabilityMP
from pennylane.tape import QuantumScript

from .. import _checks
from .._templates.distribution import DistributionStatePrep, factor_amplitudes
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
    if qnode.device.wires is None:  # the order of the wires must not depend on that of the gates
        tape = tape.map_to_standard_wires()
    loaders = [tape.operations[i] for i in positions]
    recipes = [op._recipe for op in loaders if op._recipe is not None]
    sources = [c for recipe in recipes for c in recipe.consts if _checks.is_traced(c)]
    sources = list({id(source): source for source in sources}.values())

    def amplitudes(values: Sequence[Any]) -> jax.Array:
        return _amplitudes(loaders, dict(zip(map(id, sources), values, strict=True)))

    # Loaders on fresh wires commute with all that precedes them, so they can go first, as one.
    load = SignedStatePrep._from_data(
        jax.eval_shape(amplitudes, sources),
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
        return circuits.run([amplitudes(sources), *gates])[0]

    @functools.partial(run.defjvp, symbolic_zeros=True)
    def derivative(primals: Any, tangents: Any) -> tuple[Any, Any]:
        (sources, gates), terms = primals, []
        state, value = amplitudes(sources), None
        if moving := _moving(tangents[1]):

            def by_pennylane(gates: list[Any]) -> Any:
                return own_method(circuits.bind([state, *gates]), qnode)

            at, along = ([part[i] for i in moving] for part in (gates, tangents[1]))
            value, term = jax.jvp(_of_some(by_pennylane, gates, moving), at, along)
            value, term = jax.tree.map(_checks.floats, (value, term))
            terms.append(term)
        if moving := _moving(tangents[0]):
            slopes = _slopes(amplitudes, sources, moving, state.shape)
            result, jacobian = circuits.run([state, *gates], slopes, value=value is None)
            value = result if value is None else value
            along = jnp.concatenate([_checks.floats(tangents[0][i]).ravel() for i in moving])
            terms.append(jax.tree.map(lambda j: jnp.tensordot(along, j, 1), jacobian))
        return value, functools.reduce(functools.partial(jax.tree.map, jnp.add), terms)

    return run(sources, [parameters[i] for i in others])


def own_method(tape: QuantumScript, qnode: qp.QNode) -> Any:
    """Run a tape as the QNode would by itself."""
    tape.trainable_params = qp.math.get_trainable_indices(tape.get_parameters(trainable_only=False))
    options = {"gradient_kwargs": qnode.gradient_kwargs, **qnode.execute_kwargs}
    return qp.execute([tape], qnode.device, qnode.diff_method, qnode.interface, **options)[0]


def _amplitudes(loaders: list[Any], replacements: dict[int, Any]) -> jax.Array:
    """The loaders' amplitudes laid end to end, with other values for their traced sources."""
    factors = []
    for op in loaders:
        log = op.data[0]
        if op._recipe is not None:
            constants = [replacements.get(id(c), c) for c in op._recipe.consts]
            (log,) = jax.core.eval_jaxpr(op._recipe.jaxpr, constants)
        factors += factor_amplitudes(log, op.hyperparameters["blocks"])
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


def _slopes(amplitudes: Any, sources: Sequence[Any], moving: list[int], shape: Any) -> jax.Array:
    """The derivative of the amplitudes in each moving number, along a leading axis."""
    count = sum(jnp.size(sources[i]) for i in moving)
    if count * math.prod(shape) > _checks.MAX_TABLE_ENTRIES:
        raise ValueError(
            f"state_shift must hold at most {_checks.MAX_TABLE_ENTRIES:,} derivatives, but {count} "
            f"parameters of amplitudes of shape {shape} make more. Use jax.vmap for a batch."
        )
    function = _of_some(amplitudes, sources, moving)
    jacobians = jax.jacfwd(function, range(len(moving)))(*(sources[i] for i in moving))
    return jnp.concatenate([jnp.moveaxis(j.reshape(*shape, -1), -1, 0) for j in jacobians])
