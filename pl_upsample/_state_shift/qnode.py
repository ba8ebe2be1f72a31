"""The QNode that applies the state-shift rule."""

import functools
from typing import Any

import jax
import pennylane as qp
from pennylane.tape import QuantumScript

from .._base.tracing import is_traced
from .._devices.noise import has_noise_transform
from .._templates.as_gates import as_gates
from .._templates.machinery.recipe import recording
from .._workarounds.pennylane.devices import key_of
from .._workarounds.pennylane.qnode import SelfRunningQNode
from . import rule, selection
from .other_gates import backpropagates, own_method


def state_shift(qnode: qp.QNode) -> qp.QNode:
    """Differentiate a QNode's distributions exactly, with two circuits for each parameter.

    Let psi be the amplitudes of a ``DistributionStatePrep``, d their derivative in a parameter, and
    r the length of d. For any later circuit, the derivative of an expectation or probability is r
    times its difference between the states (psi + d/r) / sqrt(2) and (psi - d/r) / sqrt(2). So
    value and gradient for k parameters take 2k + 1 circuits at any size, on any device, and are
    unbiased with shots. A parameter with r = 0 takes none.

    The rule applies to each ``DistributionStatePrep`` on wires not used before it. All other gates,
    controlled and inverted loaders among them, use the QNode's own ``diff_method``. For other
    measurements and for post-selection it uses backprop if the QNode allows that, and otherwise
    refuses the gradient. Second derivatives are refused.

    Noise on gates breaks the rule. So on a device that is wrapped by a noise transform, the loaders
    run as gates, and the QNode's own method differentiates them.

    >>> grid = pu.Grid(10, center=0.0, width=12.0)
    >>> device = qp.device("lightning.qubit", wires=10)
    >>> @pu.state_shift
    ... @qp.qnode(device)
    ... def circuit(mu, sigma):
    ...     pu.DistributionStatePrep(pu.Normal(mu, sigma), grid, wires=range(10))
    ...     return qp.expval(qp.Z(0))
    >>> with qp.Tracker(device) as tracker:
    ...     slopes = jax.grad(circuit, argnums=(0, 1))(0.3, 1.0)
    >>> print(f"{slopes[0]:.2f} {slopes[1]:.2f}, from {tracker.totals['executions']} circuits")
    -0.76 0.23, from 5 circuits
    """
    if not isinstance(qnode, qp.QNode):
        raise TypeError(
            f"qnode must be a QNode, but is {qnode!r}. Put @state_shift above @qp.qnode and below "
            "@jax.jit."
        )
    return _StateShiftQNode.like(qnode)


class _StateShiftQNode(SelfRunningQNode):
    """Applies the rule on each call, after all the other transforms."""

    def _record(self, args: Any, kwargs: Any) -> QuantumScript:
        with recording():
            return super()._record(args, kwargs)

    def _run(self, tape: QuantumScript, index: int) -> Any:
        key = key_of(self.device)
        key = None if key is None else jax.random.fold_in(key, index)
        if has_noise_transform(self.device):
            return own_method(as_gates(tape)[0][0], self, key)
        positions = selection.fresh_loaders(tape)
        trained = [i for i in positions if tape.operations[i]._recipe is not None]
        obstacle = selection.obstacle(tape)
        if trained and obstacle is None:
            return rule.execute(tape, positions, self, key)
        if trained and obstacle and not backpropagates(self, tape):
            operations = list(tape.operations)
            for i in (i for i in trained if is_traced(operations[i].data)):
                data = _without_gradient(operations[i].data[0], obstacle)
                operations[i] = qp.ops.functions.bind_new_parameters(operations[i], [data])
            tape = tape.copy(operations=operations)
        return own_method(tape, self, key)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _without_gradient(data: jax.Array, reason: str) -> jax.Array:
    return data


@_without_gradient.defjvp
def _refuse(reason: str, *_: Any) -> Any:
    raise ValueError(
        f"state_shift needs expectations or probabilities without post-selection, but the circuit "
        f"has {reason}. Return qp.probs or qp.expval and compute the rest from them in JAX, or use "
        "default.qubit without shots."
    )
