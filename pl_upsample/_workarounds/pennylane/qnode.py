"""A QNode that runs its own tapes. PennyLane 0.45 has no public hook for that.

A tape transform could not do the job: it sees no device, and other transforms may follow it.
"""

import copy
from typing import Any, Self

import pennylane as qp
from pennylane.tape import QuantumScript
from pennylane.workflow.qnode import _to_qfunc_output_type


class SelfRunningQNode(qp.QNode):
    """Still a QNode, so that it can be drawn, given shots and transformed further."""

    @classmethod
    def like(cls, qnode: qp.QNode) -> Self:
        """A copy of ``qnode``, of this class."""
        return cls._adopt(copy.copy(qnode))

    @classmethod
    def _adopt(cls, qnode: qp.QNode) -> Self:
        qnode.__class__ = cls
        return qnode

    def __copy__(self) -> Self:
        return self._adopt(super().__copy__())

    def update(self, **kwargs: Any) -> Self:
        return self._adopt(super().update(**kwargs))

    def _record(self, args: Any, kwargs: Any) -> QuantumScript:
        """The tape of the quantum function."""
        return self.construct(args, kwargs)

    def _run(self, tape: QuantumScript, index: int) -> Any:
        """The result of one of the tapes that the QNode's transforms made."""
        raise NotImplementedError

    def _impl_call(self, *args: Any, **kwargs: Any) -> Any:
        if self.compile_pipeline.has_final_transform:  # such as a gradient, which is its own rule
            return super().__copy__()(*args, **kwargs)
        tape = self._record(args, kwargs)
        self.compile_pipeline.set_classical_component(self, args, kwargs)
        tapes, combine = self.compile_pipeline((tape,))
        with qp.QueuingManager.stop_recording():
            (result,) = combine(tuple(self._run(each, i) for i, each in enumerate(tapes)))
        return _to_qfunc_output_type(result, self._qfunc_output, tape.shots.has_partitioned_shots)
