"""The QNode that applies the state-shift rule."""

import copy
import functools
from typing import Any

import jax
import pennylane as qp
from pennylane.tape import QuantumScript

from .._templates.distribution import keeping_recipes
from . import rule


def state_shift(qnode: qp.QNode) -> qp.QNode:
    """Differentiate a QNode's distributions exactly, with two circuits for each parameter.

    Let psi be the amplitudes of a ``DistributionStatePrep``, d their derivative in a parameter, and
    r = |d|. For any later circuit, the derivative of an expectation or probability is r times its
    difference between the states (psi + d/r) / sqrt(2) and (psi - d/r) / sqrt(2). So value and
    gradient for k parameters take 2k + 1 circuits at any size, on any device, and are unbiased with
    shots. A parameter with r = 0 takes none.

    The rule applies to each ``DistributionStatePrep`` on wires not used before it. All other gates,
    controlled and inverted loaders among them, use the QNode's own ``diff_method``. For other
    measurements and for post-selection it uses backprop if the QNode allows that, and otherwise
    refuses the gradient. Second derivatives are refused.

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
    return _as_shifted(copy.copy(qnode))


def _as_shifted(qnode: qp.QNode) -> qp.QNode:
    qnode.__class__ = _StateShiftQNode
    return qnode


class _StateShiftQNode(qp.QNode):
    """Still a QNode, so that it can be drawn, given shots and transformed further.

    A tape transform could not do this job: under jit it cannot know whether a gradient will be
    asked for. So the rule is attached on each call, after all the other transforms.
    """

    def __copy__(self) -> qp.QNode:
        return _as_shifted(super().__copy__())

    def update(self, **kwargs: Any) -> qp.QNode:
        return _as_shifted(super().update(**kwargs))

    def _impl_call(self, *args: Any, **kwargs: Any) -> Any:
        plain = super().__copy__()
        if plain.compile_pipeline.has_final_transform:
            return plain(*args, **kwargs)
        token = keeping_recipes.set(True)
        try:
            return _run_tape(plain, self)(*args, **kwargs)
        finally:
            keeping_recipes.reset(token)


@qp.transform
def _run_tape(tape: QuantumScript, qnode: qp.QNode) -> tuple[list[QuantumScript], Any]:
    """Run the tape here, and leave PennyLane nothing to do."""
    with qp.QueuingManager.stop_recording():
        result = _result(tape, qnode)
    return [], lambda _: result


def _result(tape: QuantumScript, qnode: qp.QNode) -> Any:
    positions = rule.fresh_loaders(tape)
    traced = [i for i in positions if tape.operations[i]._recipe is not None]
    if not traced:
        return rule.own_method(tape, qnode)
    reason = rule.obstacle(tape)
    if reason is None:
        return rule.execute(tape, positions, qnode)
    if not rule.backpropagates(qnode, tape):
        operations = list(tape.operations)
        for i in traced:
            data = _without_gradient(operations[i].data[0], reason)
            operations[i] = qp.ops.functions.bind_new_parameters(operations[i], [data])
        tape = tape.copy(operations=operations)
    return rule.own_method(tape, qnode)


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
