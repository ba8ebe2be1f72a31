"""The peer of wiring.py and images.py: mps-to-circuit, refined by qiskit-addon-aqc-tensor.

It needs those two packages and not this one. It reads a state as JSON from the standard input, and
prints the CNOTs, CNOT depth and infidelity of every circuit that it finds on a line. Any arguments
are the most steps of refinement, and then the numbers of layers.
"""

import json
import sys

import jax
import numpy as np
import quimb.tensor as qtn
from mps_to_circuit import mps_to_circuit
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector
from qiskit_addon_aqc_tensor import generate_ansatz_from_circuit
from qiskit_addon_aqc_tensor.objective import MaximizeStateFidelity
from qiskit_addon_aqc_tensor.simulation.quimb import QuimbSimulator
from scipy.optimize import minimize

LAYERS = (1, 2, 3)
STEPS = 1000
# The first is the default, with which a second layer can make the state worse. The last is refined.
CUTOFFS = (1e-3, 1e-12)
# Qiskit may drop CNOTs that matter little. The peer gets the best of all these settings.
APPROXIMATIONS = (1.0, 1 - 1e-7, 1 - 1e-6, 1 - 3e-6, 1 - 1e-5, 1 - 3e-5, 1 - 1e-4)


def counted(circuit, state):
    for degree in APPROXIMATIONS:
        basic = transpile(
            circuit,
            basis_gates=["u", "cx"],
            optimization_level=3,
            approximation_degree=degree,
            seed_transpiler=0,
        )
        pairs = [[basic.find_bit(q).index for q in g.qubits] for g in basic if len(g.qubits) == 2]
        if all(abs(first - second) == 1 for first, second in pairs):
            yield {
                "cnots": len(pairs),
                "depth": basic.depth(lambda gate: len(gate.qubits) == 2),
                "infidelity": 1 - abs(Statevector(basic.reverse_bits()).data @ state) ** 2,
            }


def refined(circuit, mps, steps):
    ansatz, start = generate_ansatz_from_circuit(circuit, qubits_initially_zero=True)
    settings = QuimbSimulator(qtn.Circuit, autodiff_backend="jax")
    objective = MaximizeStateFidelity(qtn.Circuit(psi0=mps), ansatz, settings)
    options = {"maxiter": steps, "ftol": 1e-12, "gtol": 1e-9}
    found = minimize(objective.loss_function, start, method="L-BFGS-B", jac=True, options=options)
    return QuantumCircuit(circuit.num_qubits).compose(ansatz.assign_parameters(found.x))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    state, results = np.array(json.load(sys.stdin)), []
    mps = qtn.MatrixProductState.from_dense(state, cutoff=1e-16)
    mps.permute_arrays("lrp")
    steps, *depths = [*map(int, sys.argv[1:])] or (STEPS, *LAYERS)
    for layers in depths:
        for cutoff in CUTOFFS:
            options = {"method": "approximate", "num_layers": layers, "cutoff": cutoff}
            circuit = mps_to_circuit(list(mps.arrays), **options)
            results += [
                {"layers": layers, "refined": False, **each} for each in counted(circuit, state)
            ]
        better = refined(circuit, mps, steps)
        results += [{"layers": layers, "refined": True, **each} for each in counted(better, state)]
    print(json.dumps(results))
