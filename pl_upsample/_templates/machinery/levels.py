"""Templates that ``default.qubit`` applies level by level, wherever they stand in a circuit."""

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp

from ..._workarounds.dynamo import uncompiled
from ..._workarounds.pennylane import default_qubit
from .arguments import Tensor
from .base import Template
from .guards import raising_unless_differentiated
from .kernels import Kernel


class Step(NamedTuple):
    """One of ``_circuits.unitaries``, with its angles and its wires, the most significant first."""

    wires: Sequence[Hashable]
    angles: Tensor
    unitary: Kernel


class _Placement(NamedTuple):
    """Which axes of a state a step acts on. The batch is axis 0."""

    targets: tuple[int, ...]
    controls: tuple[int, ...]
    active: int  # what the controls must read
    inverse: bool


class ByLevels(Template):
    """A template that can act on any state without its gates. Subclasses define ``_steps``."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        default_qubit.keep_whole(cls, _apply)

    def _steps(self) -> list[Step]:
        """Unitaries that, one after another, are that of the gates."""
        raise NotImplementedError


@uncompiled
def _apply(op: ByLevels, state: Tensor, controls: dict[int, bool], inverse: bool) -> Tensor:
    """Act on a state that has a batch axis, and then an axis for each of the wires 0, 1, ..."""
    active = sum(value << place for place, value in enumerate(reversed(controls.values())))
    for wires, angles, unitary in op._steps()[:: -1 if inverse else 1]:
        placement = _Placement(_axes(wires), _axes(controls), active, inverse)
        angles = raising_unless_differentiated(angles, op.name)
        match qp.math.get_interface(state, angles):
            case "jax":
                state = _compiled(unitary, placement, angles, state)
            case "numpy":
                state = _placed(np, unitary, placement, np.real(angles).astype(float), state)
            case library:
                angles, state = (
                    qp.math.asarray(each, like=library) if type(each) is np.ndarray else each
                    for each in (angles, state)
                )
                state = _placed(qp.math, unitary, placement, angles, state)
    return state


def _axes(wires: Iterable[Any]) -> tuple[int, ...]:
    return tuple(1 + wire for wire in wires)


def _placed(xp: Any, unitary: Kernel, where: _Placement, angles: Tensor, state: Tensor) -> Tensor:
    wires = range(1, len(state.shape))
    others = [axis for axis in wires if axis not in where.targets + where.controls]
    order = [0, *where.controls, *others, *where.targets]
    shape = (2 ** len(where.controls), 2 ** len(others), 2 ** len(where.targets))
    blocks = xp.transpose(state, order).reshape(-1, *shape)
    angles = xp.real(angles) if xp is jnp else angles
    new = unitary(xp, angles.reshape(-1, angles.shape[-1]), blocks[:, where.active], where.inverse)
    if where.controls:
        if new.shape[0] > blocks.shape[0]:
            blocks = xp.concatenate([blocks] * new.shape[0], axis=0)
        before, after = blocks[:, : where.active], blocks[:, where.active + 1 :]
        new = xp.concatenate(
            [part for part in (before, new[:, None], after) if part.shape[1]], axis=1
        )
    return xp.transpose(new.reshape(-1, *[2] * len(wires)), np.argsort(order).tolist())


_compiled = jax.jit(functools.partial(_placed, jnp), static_argnums=(0, 1))
