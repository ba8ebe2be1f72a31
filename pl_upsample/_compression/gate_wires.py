"""A part's gates, given by their wires alone. Wire 0 is the most significant."""

Pair = tuple[int, int]  # the control and the target of a CNOT
GateWires = tuple[int] | Pair  # a rotation, which takes the next angle, or a CNOT
