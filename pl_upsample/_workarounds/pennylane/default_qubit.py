"""Let ``default.qubit`` of PennyLane 0.45 apply a template by a kernel of our own.

The public way is to claim a matrix. But products, powers and controls of the template would then
build that matrix, of 4**n entries. So the template goes by name into the device's private table of
exceptions, alone and inverted or controlled. Anything else is decomposed until it reaches those.
"""

import importlib
from collections.abc import Callable
from typing import Any

import pennylane as qp
from pennylane.devices.qubit import apply_operation
from pennylane.operation import Operator

from .operators import wrapped_names

# kernel(op, state, controls, inverse), where the state always has a batch axis
Kernel = Callable[[Any, Any, dict[int, bool], bool], Any]

_kept: dict[str, Any] = importlib.import_module(
    "pennylane.devices.default_qubit"
)._special_operator_support
_kernels: dict[type, Kernel] = {}


def keep_whole(template: type[Operator], kernel: Kernel) -> None:
    """Have the device call ``kernel`` where it would otherwise run the template's gates."""
    _kernels[template] = kernel


def register(template: type[Operator]) -> None:
    """Tell the device of the template's kernel, if it has one."""
    if template in _kernels:
        apply_operation.register(template, _or_else(apply_operation.dispatch(Operator)))
        for name in wrapped_names(template):
            _kept.setdefault(name, _is_kept)


def unwrap_templates() -> None:
    """Have the device look for a template inside an inverted or controlled operation."""
    for wrapper in (qp.ops.Adjoint, qp.ops.Controlled):
        apply_operation.register(wrapper, _or_else(apply_operation.dispatch(wrapper)))


def _is_kept(op: Operator) -> bool:
    """Another operation of the same name gets the device's usual test."""
    return type(_unwrapped(op)[0]) in _kernels or op.has_matrix or op.has_sparse_matrix


def applies_whole(device: Any) -> bool:
    """Whether the device uses these kernels."""
    return type(device) is qp.devices.DefaultQubit


def _unwrapped(op: Operator) -> tuple[Operator, dict[int, bool], bool]:
    controls, inverse = dict[int, bool](), False
    while isinstance(op, qp.ops.Adjoint | qp.ops.Controlled):
        if isinstance(op, qp.ops.Adjoint):
            inverse = not inverse
        else:
            controls.update(zip(op.control_wires, op.control_values, strict=True))
        op = op.base
    return op, controls, inverse


def _or_else(theirs: Callable[..., Any]) -> Callable[..., Any]:
    def apply(
        op: Operator, state: Any, is_state_batched: bool = False, *args: Any, **kw: Any
    ) -> Any:
        template, controls, inverse = _unwrapped(op)
        if type(template) not in _kernels:
            return theirs(op, state, is_state_batched, *args, **kw)
        rows = state if is_state_batched else state[None]
        rows = _kernels[type(template)](template, rows, controls, inverse)
        return rows if is_state_batched or template.batch_size is not None else rows[0]

    return apply
