"""A state-vector simulation in plain NumPy. It reads only the names, wires and angles of gates."""

import numpy as np

FLIP = np.eye(2)[::-1]
FIXED = {
    "Hadamard": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "CNOT": np.eye(4)[[0, 1, 3, 2]],
    "CSWAP": np.eye(8)[[0, 1, 2, 3, 4, 6, 5, 7]],
}


def rotation(angle):
    cos, sin = np.cos(float(angle) / 2), np.sin(float(angle) / 2)
    return np.array([[cos, -sin], [sin, cos]])


def matrix_of(gate):
    return rotation(*gate.data) if gate.name == "RY" else FIXED[gate.name]


class Simulation:
    """Real states on labelled wires, in columns. It starts from |0>, or from each basis state."""

    def __init__(self, wires, columns=1):
        self.wires = list(wires)
        size = 2 ** len(self.wires)
        self.state = np.eye(size, columns).reshape(*[2] * len(self.wires), columns)

    def apply(self, matrix, wires, control=None):
        axes = [self.wires.index(wire) for wire in [*[control] * (control is not None), *wires]]
        view = np.moveaxis(self.state, axes, range(len(axes)))
        view = view if control is None else view[1]
        view[...] = (matrix @ view.reshape(len(matrix), -1)).reshape(view.shape)

    def ry(self, angle, wire):
        self.apply(rotation(angle), [wire])

    def probabilities(self):
        return self.state.ravel() ** 2

    @classmethod
    def unitary(cls, gates, wires):
        simulation = cls(wires, 2 ** len(wires))
        for gate in gates:
            simulation.apply(matrix_of(gate), gate.wires)
        return simulation.state.reshape(2 ** len(wires), -1)


def noisy_probabilities(gates, wires, flip, after):
    """The outcome when each wire of each gate named ``after`` is flipped with this probability."""

    def whole(matrix, on):
        simulation = Simulation(wires, 2 ** len(wires))
        simulation.apply(matrix, on)
        return simulation.state.reshape(2 ** len(wires), -1)

    density = np.diag(np.eye(2 ** len(wires))[0])
    for gate in gates:
        unitary = whole(matrix_of(gate), gate.wires)
        density = unitary @ density @ unitary.T
        for wire in gate.wires if gate.name == after else ():
            error = whole(FLIP, [wire])
            density = (1 - flip) * density + flip * error @ density @ error
    return np.diag(density)
