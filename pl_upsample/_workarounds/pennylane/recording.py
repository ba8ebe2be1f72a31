"""See the other operations of a circuit while it is recorded. PennyLane 0.45 has no hook for that.

It refuses a circuit that has both Torch and JAX parameters, even if the tensors are constants. Only
the queues that are being watched are changed, and each of them lasts for one call of a QNode.
"""

from collections.abc import Callable
from typing import Any

import pennylane as qp
from pennylane.operation import Operator

Watcher = Callable[[tuple[Any, ...]], None]


class _WatchedAppend:
    """Takes the place of one queue's ``append``."""

    def __init__(self, append: Callable[..., None]) -> None:
        self.append, self.watchers = append, list[Watcher]()

    def __call__(self, entry: Any, **options: Any) -> None:
        self.append(entry, **options)
        for watcher in self.watchers:
            watcher(_parameters(entry))


def watch(watcher: Watcher) -> None:
    """Show ``watcher`` the parameters of each gate and observable, earlier or later."""
    for queue in qp.QueuingManager._active_contexts:
        if not isinstance(queue.append, _WatchedAppend):
            queue.append = _WatchedAppend(queue.append)
        queue.append.watchers.append(watcher)
        watcher(tuple(each for entry in queue.queue for each in _parameters(entry)))


def replace_data(op: Operator, data: Any) -> None:
    """Give an operation another parameter, in place. PennyLane 0.46 cannot assign to ``data``."""
    with qp.QueuingManager.stop_recording():
        qp.operation.Operation.__init__(op, data, wires=op.wires)


def _parameters(entry: Any) -> tuple[Any, ...]:
    op = entry.obs if isinstance(entry, qp.measurements.MeasurementProcess) else entry
    return tuple(op.data) if isinstance(op, Operator) else ()
