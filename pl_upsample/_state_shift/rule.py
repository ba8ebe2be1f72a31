"""The state-shift rule, as the JAX derivative of running one tape."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from jax.custom_derivatives import SymbolicZero
from pennylane.tape import QuantumScript

from .._base import limits
from .._base.bridge import bridged
from .._base.linearised import of_some
from .._base.tensors import has_tensors, to_numpy
from .._tables.folding import LOG_ZERO
from .._templates.distribution import DistributionStatePrep
from .._templates.machinery.encoding import Encoding
from .._workarounds.dynamo import uncompiled
from .circuits import Circuits, Inputs
from .other_gates import gate_jvp
from .signed import SignedStatePrep

_PASSED_ON = ("mcm_method", "postselect_mode", "cache", "cachesize")


class Arguments(NamedTuple):
    """What a tape's result is a function of; or, in the same form, their tangents."""

    sources: list[Any]  # what the loaders' recipes start from
    gates: list[Any]  # the parameters of all other operations
    key: Any  # the bits of the device's JAX key, or None


@uncompiled
def execute(tape: QuantumScript, positions: list[int], qnode: qp.QNode, key: Any) -> Any:
    """The tape's result. The loaders at ``positions`` are differentiated by shifting their states,
    and everything else by the QNode's own method.
    """
    loaders = [tape.operations[i] for i in positions]
    if qnode.device.wires is None and not all(m.wires for m in tape.measurements):
        loaders = _in_wire_order(loaders, tape.wires)
    recipes = [op._recipe for op in loaders if op._recipe is not None]
    sources = list({id(each): each for recipe in recipes for each in recipe.sources}.values())

    def loader_data(values: Sequence[Any]) -> jax.Array:
        return _loader_data(loaders, dict(zip(map(id, sources), values, strict=True)))

    rest = [op for index, op in enumerate(tape.operations) if index not in positions]
    parameters = [None, *tape.copy(operations=rest).get_parameters(trainable_only=False)]
    varying = [i for i, p in enumerate(parameters) if isinstance(p, jax.Array) or has_tensors(p)]

    encodings = [Encoding.of(op) for op in loaders]

    def in_jax(arguments: Arguments) -> Any:
        # Loaders on fresh wires commute with all that precedes them, so they can go first, as one.
        load = SignedStatePrep._from_data(
            jax.eval_shape(loader_data, arguments.sources),
            qp.wires.Wires.all_wires([op.wires for op in loaders]),
            **Encoding.side_by_side(encodings)._asdict(),
        )
        options = {name: qnode.execute_kwargs[name] for name in _PASSED_ON}
        circuits = Circuits(
            tape.copy(operations=[load, *rest]), encodings, varying, qnode.device, options
        )
        return _differentiable(circuits, qnode, loader_data)(arguments)

    return bridged(in_jax, Arguments(sources, [parameters[i] for i in varying], key))


def _differentiable(circuits: Circuits, qnode: qp.QNode, loader_data: Callable[..., Any]) -> Any:
    """The result as a function of ``Arguments``, with the rule as its derivative."""

    def inputs_for(arguments: Arguments) -> Inputs:
        return Inputs(loader_data(arguments.sources), arguments.gates, arguments.key)

    @jax.custom_jvp
    def run(arguments: Arguments) -> Any:
        return circuits.run(inputs_for(arguments)).value

    @functools.partial(run.defjvp, symbolic_zeros=True)
    def derivative(primals: tuple[Arguments], tangents: tuple[Arguments]) -> tuple[Any, Any]:
        (at,), (along,) = primals, tangents
        inputs, value, terms = inputs_for(at), None, []
        if moving := _moving(along.gates):
            value, term = gate_jvp(circuits, qnode, inputs, moving)
            terms.append(term)
        if moving := _moving(along.sources):
            slopes = _slopes(loader_data, at.sources, list(moving), inputs.data.shape)
            outcome = circuits.run(inputs, slopes, value=value is None)
            value = outcome.value if value is None else value
            terms.append(outcome.along(moving.values()))
        return value, functools.reduce(functools.partial(jax.tree.map, jnp.add), terms)

    return run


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


def _loader_data(loaders: list[Any], replacements: dict[int, Any]) -> jax.Array:
    """The loaders' data laid end to end, with other values for their traced sources."""
    factors = [
        to_numpy(op.data[0]) if op._recipe is None else op._recipe(replacements) for op in loaders
    ]
    batch = jnp.broadcast_shapes(*(factor.shape[:-1] for factor in factors))
    return jnp.concatenate([jnp.broadcast_to(f, (*batch, f.shape[-1])) for f in factors], axis=-1)


def _moving(tangents: Sequence[Any]) -> dict[int, Any]:
    """The tangents that may not be zero, by their index."""
    return {
        index: tangent
        for index, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    }


def _slopes(loader_data: Any, sources: Sequence[Any], moving: list[int], shape: Any) -> jax.Array:
    """The derivative of the loaders' data in each moving number, along a leading axis."""
    count = sum(jnp.size(sources[i]) for i in moving)
    if count * math.prod(shape) > limits.MAX_TABLE_ENTRIES:
        raise ValueError(
            f"state_shift must hold at most {limits.MAX_TABLE_ENTRIES:,} derivatives, but {count} "
            f"parameters of a table of shape {shape} make more. Use jax.vmap for a batch."
        )
    function = of_some(loader_data, sources, moving)
    jacobians = jax.jacfwd(function, range(len(moving)))(*(sources[i] for i in moving))
    return jnp.concatenate([jnp.moveaxis(j.reshape(*shape, -1), -1, 0) for j in jacobians])
