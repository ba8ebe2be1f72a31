"""Run a plan's gates with autograd, as a fit often changes its plan before compiling would pay."""

from collections.abc import Callable
from typing import Any

import autograd
import pennylane as qp

from .._base.arrays import Floats
from .._compression.plan import CompressionPlan
from .._devices.choice import wires_for
from .._state_shift.automatic import differentiable
from .._templates.compressed import CompressedStatePrep

_RUNS = 40  # of one plan, which on a simulator take about as long as compiling its gates


class Uncompiled:
    """The first runs of each plan on one device."""

    def __init__(self, device: Any, shots: int | None) -> None:
        self._device, self._shots = device, shots
        self._plan: CompressionPlan | None = None
        self._left = 0

    def run(self, plan: CompressionPlan, angles: Floats) -> tuple[Callable[..., Any], Any] | None:
        """The pull-back of the probabilities, and those themselves; or None, to compile instead."""
        if plan is not self._plan:
            self._plan, self._left = plan, _RUNS
        if not self._left:
            return None
        self._left -= 1

        def circuit(angles: Any) -> Any:
            CompressedStatePrep(angles, plan, wires := wires_for(self._device, plan.wires))
            return qp.probs(wires=wires)

        def probabilities(angles: Any) -> Any:
            found = differentiable(circuit, self._device, self._shots)(angles)
            if not autograd.tracer.isbox(found):
                raise TypeError("autograd would give a gradient of zero")
            return found

        try:
            return autograd.make_vjp(probabilities)(qp.numpy.array(angles))
        except TypeError:  # the device computes in JAX, as when its noise holds JAX arrays
            self._left = 0
            return None
