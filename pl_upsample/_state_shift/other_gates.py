"""Whatever the rule does not cover is run and differentiated as the QNode would by itself."""

import functools
from typing import Any

import autograd
import jax
import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from .._base import arrays
from .._base.linearised import of_some
from .._circuits.product import spans
from .._workarounds.pennylane.devices import with_key
from .circuits import Circuits, Inputs


def own_method(tape: QuantumScript, qnode: qp.QNode, key: Any, interface: Any = None) -> Any:
    """Run a tape as the QNode would, with ``key`` in place of any that its device has."""
    tape.trainable_params = qp.math.get_trainable_indices(tape.get_parameters(trainable_only=False))
    method = qnode.diff_method if tape.trainable_params else None
    options = {"gradient_kwargs": qnode.gradient_kwargs, **qnode.execute_kwargs}
    if method is None:
        options |= {"device_vjp": False, "grad_on_execution": False}
    device = qnode.device if key is None else with_key(qnode.device, key)
    return qp.execute([tape], device, method, interface or qnode.interface, **options)[0]


def supports(device: Any, method: str, tape: QuantumScript) -> bool:
    """Whether the device can differentiate the tape by this method."""
    return device.supports_derivatives(qp.devices.ExecutionConfig(gradient_method=method), tape)


def backpropagates(qnode: qp.QNode, tape: QuantumScript) -> bool:
    """Whether the QNode's own method for this tape is backprop."""
    return qnode.diff_method in ("best", "backprop") and supports(qnode.device, "backprop", tape)


def gate_jvp(
    circuits: Circuits, qnode: qp.QNode, inputs: Inputs, tangents: dict[int, Any]
) -> tuple[Any, Any]:
    """The result, and its change along the tangents of some of ``inputs.gates``."""
    moving = list(tangents)
    stand_in = np.broadcast_to(1.0, inputs.data.shape)  # a loader that is plainly not trainable
    constant = circuits.tape.bind_new_parameters([stand_in, *inputs.gates], [0, *circuits.varying])
    adjoint = qnode.diff_method in ("best", "adjoint")
    adjoint = adjoint and supports(qnode.device, "adjoint", constant)
    if not backpropagates(qnode, constant) and (adjoint or inputs.key is not None):
        count = sum(np.size(inputs.gates[i]) for i in moving)
        on_host = functools.partial(_jacobian_on_host, circuits, qnode, moving)
        outcome = circuits.outside_jax(on_host, count, inputs)
        return outcome.value, outcome.along(tangents.values())

    def result(gates: list[Any]) -> Any:
        return own_method(circuits.bind(inputs._replace(gates=gates)), qnode, inputs.key, "jax")

    function, at = of_some(result, inputs.gates, moving), [inputs.gates[i] for i in moving]
    return jax.tree.map(arrays.floats, jax.jvp(function, at, list(tangents.values())))


def _jacobian_on_host(
    circuits: Circuits, qnode: qp.QNode, moving: list[int], inputs: Inputs
) -> list[Any]:
    """The result and its Jacobian in the ``moving`` gate parameters, outside JAX.

    With a traced state preparation, PennyLane refuses the adjoint method, and any method but
    backprop on a device with a JAX key. Here autograd takes the place of JAX.
    """
    sizes = [leaf.size for leaf in jax.tree.leaves(circuits.shapes())]
    at = [inputs.gates[i] for i in moving]

    def flat_result(flat: Any) -> Any:
        gates = list(inputs.gates)
        for i, span in zip(moving, spans([each.size for each in at]), strict=True):
            gates[i] = flat[span].reshape(gates[i].shape)
        tape = circuits.bind(inputs._replace(gates=gates))
        tape.trainable_params = [circuits.varying[i] for i in moving]
        options = {"gradient_kwargs": qnode.gradient_kwargs, **circuits.options}
        device = circuits.seeded_device(inputs)
        parts = jax.tree.leaves(
            qp.execute([tape], device, qnode.diff_method, "autograd", **options)
        )
        return qp.math.concatenate([qp.math.reshape(part, (-1,)) for part in parts])

    start = qp.numpy.array(np.concatenate([each.ravel() for each in at]), dtype=float)
    pull_back, result = autograd.make_vjp(flat_result)(start)
    jacobian = np.array([pull_back(unit) for unit in np.eye(len(result))]).real
    table = np.vstack([result, jacobian.T])
    return [table[:, span] for span in spans(sizes)]
