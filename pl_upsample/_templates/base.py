"""What the templates share: one array of data, structural options, and PennyLane's protocols."""

import functools
import hashlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from pennylane.operation import Operation

from .. import _checks

WiresLike = Any  # one wire label, or an iterable of them
Tensor = Any  # a NumPy, JAX, autograd or Torch array


def check_wires(wires: WiresLike, count: int, reason: str, cure: str) -> qp.wires.Wires:
    """``wires`` as PennyLane wires, if there are ``count`` of them."""
    wires = qp.wires.Wires(wires)
    if len(wires) != count:
        raise ValueError(
            f"wires must have {count} entries for {reason}, but has {len(wires)}. "
            f"Pass {count} wires, or {cure.format(len(wires))}."
        )
    return wires


def check_angles(angles: Tensor) -> Tensor:
    """Finite real angles, in the array library that they came in."""
    if isinstance(angles, list | tuple):
        angles = qp.math.stack(
            [qp.math.stack(a) if isinstance(a, list | tuple) else a for a in angles]
        )
    if qp.math.get_interface(angles) in ("numpy", "jax"):
        converted = _checks.real("angles", angles, ndims=None)
    else:
        converted = angles
        _checks.real("angles", _detached(angles), ndims=None)
    _checks.check("angles", _detached(converted), _checks.FINITE)
    return converted


def like_inputs(data: jax.Array, inputs: Any) -> Tensor:
    """NumPy data if no input was JAX's, so that the circuit can be trained by Torch or autograd."""
    from_jax = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(inputs))
    return data if from_jax or _checks.is_traced(data) else np.asarray(data)


def _detached(data: Tensor) -> Any:
    """NumPy values, or the array itself if it is JAX's."""
    if qp.math.get_interface(data) in ("numpy", "jax"):
        return data
    return np.asarray(qp.math.unwrap([data])[0])


class Template(Operation):
    """An operation with one parameter, whose hyperparameters are all structural.

    Constructors take what users have, such as a distribution. Copies that PennyLane makes are
    built from the data by ``_from_data``. Subclasses define ``compute_decomposition`` and
    ``_gate_counts``, which become their one decomposition rule.
    """

    num_params = 1
    ndim_params = (1,)
    grad_method = None

    def __init__(self, data: Tensor, wires: qp.wires.Wires, **structure: Hashable) -> None:
        self._hyperparameters = structure
        Operation.__init__(self, data, wires=wires)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        qp.ops.functions.bind_new_parameters.register(cls, _rebind)
        if cls._primitive is not None:
            cls._primitive.def_impl(cls._from_primitive)
        if "_gate_counts" in vars(cls):

            def rule(data: Tensor, wires: qp.wires.Wires, **structure: Any) -> None:
                structure.pop("num_wires", None)  # the graph may pass the resource keys
                cls.compute_decomposition(data, wires=wires, **structure)

            qp.add_decomps(cls, qp.register_resources(cls._gate_counts, rule))

    @classmethod
    def _from_data(cls, data: Tensor, wires: WiresLike, **structure: Hashable) -> Self:
        wires = qp.wires.Wires(wires)
        if qp.capture.enabled():
            return cls._primitive.bind(data, *wires, n_wires=len(wires), **structure)
        return cls._build(data, wires, structure)

    @classmethod
    def _build(cls, data: Tensor, wires: WiresLike, structure: dict[str, Hashable]) -> Self:
        op = object.__new__(cls)
        Template.__init__(op, data, qp.wires.Wires(wires), **structure)
        return op

    @classmethod
    def _primitive_bind_call(cls, *args: Any, **kwargs: Any) -> Self:
        with qp.QueuingManager.stop_recording():
            op = type.__call__(cls, *args, **kwargs)
        return cls._from_data(op.data[0], op.wires, **op.hyperparameters)

    @classmethod
    def _from_primitive(cls, data: Tensor, *wires: Any, n_wires: int, **structure: Any) -> Self:
        labels = [wire if qp.math.is_abstract(wire) else int(wire) for wire in wires]
        return cls._build(data, labels, structure)

    def _flatten(self) -> tuple[tuple[Tensor], Hashable]:
        return self.data, (self.wires, tuple(self.hyperparameters.items()))

    @classmethod
    def _unflatten(cls, data: Sequence[Tensor], metadata: Any) -> Self:
        return cls._from_data(data[0], metadata[0], **dict(metadata[1]))

    @property
    def resource_params(self) -> dict[str, Hashable]:
        everything = {"num_wires": len(self.wires), **self.hyperparameters}
        return {key: everything[key] for key in self.resource_keys}

    @property
    def hash(self) -> int:
        """Covers every value. PennyLane hashes the printed array, which elides the middle."""
        values = _checks.known(_detached(self.data[0]))
        if values is None:
            digest: Hashable = id(self.data[0])
        else:
            digest = values.shape, hashlib.blake2b(values.tobytes()).digest()
        return hash((self.name, self._flatten()[1], digest))

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: Any = None
    ) -> str:
        return base_label or self.name

    def __repr__(self) -> str:
        return f"{self.name}({self.data[0]!r}, wires={self.wires.tolist()})"


def _rebind(op: Template, params: Sequence[Tensor]) -> Template:
    (data,) = params
    # Under jit this is the first sight of the values, just before a device samples from them.
    if isinstance(data, np.ndarray) and np.isnan(data).any():
        raise ValueError(_bad_values_message(op.name))
    return op._build(data, op.wires, op.hyperparameters)


def _bad_values_message(name: str) -> str:
    """What to say when NaN reaches a circuit."""
    return (
        f"{name} must have valid parameters, but they gave NaN. "
        "Call it without jax.jit and jax.vmap to see the cause."
    )


def checked(data: Tensor, name: str) -> Tensor:
    """Traced data that raise if they are NaN, as devices sample from NaN without complaint."""
    if not qp.math.is_abstract(data) or qp.compiler.active() or qp.capture.enabled():
        return data
    return eqx.error_if(data, jnp.isnan(data).any(), _bad_values_message(name))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _checked_unless_differentiated(state: jax.Array, name: str) -> jax.Array:
    return checked(state, name)


# A state that is differentiated is not sampled from, so NaN reaches the result by itself.
_checked_unless_differentiated.defjvp(lambda _, primals, tangents: (primals[0], tangents[0]))


def run_kernel(
    kernel: Callable[..., Tensor], compiled: Callable[..., Tensor], data: Tensor
) -> Tensor:
    """Apply an array kernel in the library that ``data`` belongs to."""
    interface = qp.math.get_interface(data)
    if interface == "jax":
        with _checks.constants_kept(data):
            return compiled(data)
    if interface == "numpy":
        # Devices refuse to sample from a state whose norm is only as good as float32.
        return kernel(np, np.asarray(data).real.astype(float))
    return kernel(qp.math, data)


class _Parameters(list[Tensor]):
    """An operation's parameters, except that index 0 is the state which they prepare."""

    def __init__(self, op: "Loader") -> None:
        super().__init__(op.data)
        self._op = op

    def __getitem__(self, index: Any) -> Any:
        if index != 0:
            return super().__getitem__(index)
        state = self._op._state()
        traced = qp.math.is_abstract(state)
        return _checked_unless_differentiated(state, self._op.name) if traced else state


class Loader(Template, qp.StatePrep):
    """A template whose state simulators load directly when it comes first in a circuit.

    Lightning does so only for a ``StatePrep``, reads the state from ``parameters[0]``, and would
    otherwise build a 4**n matrix. Its adjoint method also assumes that a ``StatePrep`` has exactly
    one parameter, so the state cannot ride in ``data`` beside the angles; nor can it replace them,
    as it does not determine their gradients where a branch is empty. Hence ``data``, and iterating
    over ``parameters``, give the template's own parameter, while ``parameters[0]`` is the state.
    """

    is_sparse = False

    def _state(self) -> Tensor:
        raise NotImplementedError

    @property
    def parameters(self) -> list[Tensor]:
        return _Parameters(self)
