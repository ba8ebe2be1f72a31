"""Teach PennyLane 0.45 about a template, where it knows only its own by name."""

import functools
import importlib
import sys
from collections.abc import Callable, Sequence
from typing import Any

import pennylane as qp
from pennylane.operation import Operator, StatePrepBase

# Functions hide these modules' names in their packages.
_commuting: Any = importlib.import_module("pennylane.ops.functions.is_commuting")
_cancelling: Any = importlib.import_module("pennylane.transforms.optimization.cancel_inverses")
_simulating: Any = importlib.import_module("pennylane.devices.qubit.simulate")

_WRAPPERS = ("{}", "Adjoint({})", "C({})", "C(Adjoint({}))", "Adjoint(C({}))")
_templates: set[type] = set()


def list_by_name(template: type[Operator]) -> None:
    """Register a template with the transforms that go by name.

    ``qp.add_noise`` and ``qp.noise.insert`` look inside an operation only if ``qp.templates`` has
    its name. ``qp.is_commuting`` raises a KeyError for a name that is in none of its lists.
    """
    _templates.add(template)
    if not hasattr(qp.templates, template.__name__):
        setattr(qp.templates, template.__name__, template)
        # 0.46 has no such list, and takes any name.
        getattr(_commuting, "non_commuting_operations", []).extend(wrapped_names(template))


def wrapped_names(template: type) -> list[str]:
    """The template's name, and its names when it is inverted or controlled."""
    return [wrapper.format(template.__name__) for wrapper in _WRAPPERS]


def replace_functions() -> None:
    """Give two private functions a case for our templates. All else goes to the originals.

    Neither calls a method that a template could override instead.
    """
    _cancelling._ops_equal = functools.partial(_ops_equal, _cancelling._ops_equal)
    _simulating.prepend_state_prep = functools.partial(
        _prepend_state_prep, _simulating.prepend_state_prep
    )


def _ops_equal(theirs: Any, first: Operator, second: Operator) -> bool:
    """``cancel_inverses`` compares parameters with ``!=``, which raises for arrays.

    Values that merely happen to be equal must not cancel while they are trained.
    """
    if type(first) not in _templates or type(first) is not type(second):
        return theirs(first, second)
    data = [first.data[0], second.data[0]]
    if first.hyperparameters != second.hyperparameters:
        return False
    if data[0] is data[1]:
        return True
    fixed = not any(qp.math.is_abstract(each) or qp.math.requires_grad(each) for each in data)
    return fixed and data[0].shape == data[1].shape and qp.math.allclose(*data, rtol=0, atol=0)


def _prepend_state_prep(
    theirs: Any, segment: qp.tape.QuantumScript, state: Any, interface: Any, wires: Sequence[Any]
) -> qp.tape.QuantumScript:
    """Tree traversal takes a state preparation at the start of any segment for the whole state."""
    first = segment[0] if len(segment) else None
    if type(first) not in _templates or not isinstance(first, StatePrepBase):
        return theirs(segment, state, interface, wires)
    rest = segment.operations
    if state is None:
        state, rest = first.state_vector(wire_order=wires), rest[1:]
    return segment.copy(operations=[qp.StatePrep(qp.math.ravel(state), wires=wires), *rest])


def asked_by_default_tensor() -> bool:
    """Whether ``default.tensor`` called the function that calls this.

    That device numbers the wires from 0, then asks for a state in the order of their old labels.
    Nothing in the call tells it from a caller who means that order. The device cannot be patched,
    as importing its module loads quimb, which takes seconds.
    """
    return sys._getframe(2).f_globals.get("__name__") == "pennylane.devices.default_tensor"


class StateFirst(list[Any]):
    """An operation's parameters, except that index 0 is the state which they prepare.

    Lightning 0.45 loads a state directly only for a ``StatePrep``, reads it from ``parameters[0]``,
    and would otherwise build a 4**n matrix. Its adjoint method also assumes that a ``StatePrep``
    has exactly one parameter, so the state cannot ride in ``data`` beside the angles. Nor can it
    replace them, as it does not determine their gradients where a branch is empty.
    """

    def __init__(self, data: Sequence[Any], state: Callable[[], Any]) -> None:
        super().__init__(data)
        self._state = state

    def __getitem__(self, index: Any) -> Any:
        return self._state() if index == 0 else super().__getitem__(index)
