"""Choose the gradient for the circuits that ``fit`` and ``expectation`` run."""

from collections.abc import Callable
from typing import Any

import pennylane as qp

from .._devices.noise import may_be_hardware, may_be_noisy
from .._templates.as_gates import as_gates
from .._workarounds.pennylane.devices import backprop_gives_nan
from .other_gates import supports
from .qnode import state_shift


def differentiable(function: Callable[..., Any], device: Any, shots: int | None) -> qp.QNode:
    """A QNode for a function that loads a distribution, with the best exact gradient there is.

    On an ideal simulator that is backprop or the state-shift rule. Noise depends on the gates, so
    a simulator that may be noisy runs them, and each of them is differentiated. On hardware that
    would take two circuits for each of 2**n - 1 angles, so it runs the state-shift rule's circuits
    as gates, and estimates the ideal gradient from them.
    """
    if may_be_hardware(device, shots):
        # The rule makes loaders of its own, so it is the device that has to expand them.
        qnode = qp.QNode(function, as_gates(device), diff_method="parameter-shift")
        return state_shift(qp.set_shots(qnode, shots=shots))
    backprop = supports(device, "backprop", qp.tape.QuantumScript(shots=shots))
    backprop = backprop and not backprop_gives_nan(device)
    if may_be_noisy(device):
        method = "backprop" if backprop else "parameter-shift"
        return as_gates(qp.set_shots(qp.QNode(function, device, diff_method=method), shots=shots))
    qnode = qp.set_shots(qp.QNode(function, device), shots=shots)
    return qnode if backprop else state_shift(qnode)
