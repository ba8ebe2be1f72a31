"""Print, as JSON, what PennyLane does with circuits that hold none of our templates.

The argument says what comes first: "nothing", "import", or "use", which makes every template.
"""

import functools
import json
import sys
from importlib.util import find_spec

import numpy as np
import pennylane as qp

STATE = np.sqrt([0.1, 0.2, 0.3, 0.4])
NAMES = ["Own", "PayoffRotation", "UpsamplingStatePrep", "CompressedStatePrep"]


def operation(name, kind):
    """A user's operation with an array for its parameter, and gates, a matrix or neither."""
    methods = {
        "gates": {"compute_decomposition": lambda x, wires: [qp.RY(x[0], wires[0]), qp.CZ(wires)]},
        "matrix": {"compute_matrix": lambda x: qp.IsingXX.compute_matrix(x[0])},
        "neither": {},
    }[kind]
    body = {key: staticmethod(method) for key, method in methods.items()}
    own = type(name, (qp.operation.Operation,), {"ndim_params": (1,), **body})
    return own(np.array([0.3, 0.4]), wires=[0, 1])


def run(operations, device="default.qubit", wires=None, **options):
    tape = qp.tape.QuantumScript(operations, [qp.expval(qp.Z(wire)) for wire in (0, 1, 2)])
    return np.round(qp.execute([tape], qp.device(device, wires=wires), **options)[0], 12).tolist()


def after(transform, *operations):
    (tape,), _ = transform(qp.tape.QuantumScript(operations))
    return [str(op) for op in tape.operations]


def by_tree(before, behind):
    measured = qp.measure(0)
    flip = qp.ops.Conditional(measured, qp.X(2))
    return run([*before, *measured.measurements, *behind, flip], mcm_method="tree-traversal")


def with_graph(function, *arguments):
    qp.decomposition.enable_graph()
    try:
        return function(*arguments)
    finally:
        qp.decomposition.disable_graph()


def noise_model():
    return qp.NoiseModel({qp.noise.op_eq(qp.CZ): qp.noise.partial_wires(qp.BitFlip, 0.1)})


to_gates = functools.partial(qp.transforms.decompose, gate_set={"RY", "CZ"})
USES = {
    "run": lambda op: run([qp.H(0), op]),
    "adjoint": lambda op: run([qp.H(0), qp.adjoint(op)]),
    "controlled": lambda op: run([qp.H(2), qp.ctrl(op, 2, control_values=[0])]),
    "controlled adjoint": lambda op: run([qp.H(2), qp.ctrl(qp.adjoint(op), 2)]),
    "lightning": lambda op: run([qp.H(0), op], "lightning.qubit"),
    "cancel": lambda op: after(qp.transforms.cancel_inverses, op, qp.adjoint(op)),
    "tree": lambda op: by_tree([op], [op]),
    "decompose": lambda op: [op.has_decomposition, after(to_gates, op)],
    "graph": lambda op: with_graph(after, to_gates, op),
    "insert": lambda op: after(lambda tape: qp.noise.insert(tape, qp.BitFlip, 0.1), op),
    "add_noise": lambda op: after(lambda tape: qp.add_noise(tape, noise_model()), op),
    "commuting": lambda op: qp.is_commuting(qp.X(0), op),
}


def experiments():
    operations = {
        f"{n} {k}": operation(n, k) for n in NAMES for k in ("gates", "matrix", "neither")
    }
    operations |= {
        "StatePrep": qp.StatePrep(STATE, [1, 0]),
        "CRX": qp.CRX(0.3, [0, 1]),
        "QFT": qp.QFT([0, 1]),
    }
    for label, op in operations.items():
        for use, function in USES.items():
            yield f"{label}: {use}", functools.partial(function, op)
    for wires in ([0, 1], [1, 0]):
        first = [qp.StatePrep(STATE, wires), qp.X(2)]
        yield f"first {wires}: tree", functools.partial(by_tree, first, [])
        if find_spec("quimb"):
            yield f"first {wires}: tensor", functools.partial(run, first, "default.tensor")


def outcome(experiment):
    try:
        return {"result": experiment()}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def contents():
    """Who made each function, and what each list and table holds, in the modules that we touch."""
    found = {}
    for module in [
        "templates",
        "devices.default_qubit",
        "devices.qubit.simulate",
        "ops.functions.is_commuting",
        "transforms.optimization.cancel_inverses",
    ]:
        for name, value in vars(sys.modules[f"pennylane.{module}"]).items():
            if isinstance(value, list | dict) and not name.startswith("__"):
                found[name] = sorted(map(str, value))
            elif hasattr(value, "registry") and callable(value):
                found[name] = sorted(map(str, value.registry))
            elif callable(value):
                found[name] = getattr(value, "__module__", None)
    return found


if __name__ == "__main__":
    if sys.argv[1] != "nothing":
        import pl_upsample as pu
    if sys.argv[1] == "use":
        pu.DistributionStatePrep(pu.Binomial(1, 0.5), pu.Grid.integers(1), [0])
        pu.UpsamplingStatePrep([1.0], [0])
        pu.HeraldedStatePrep([1, 2], [0, 1])
        pu.PayoffRotation([0, 1], [0], 1)
        pu.SumRotation(pu.SumPayoff([1]), (pu.Grid.integers(1),), [0], 1, [2])
        pu.ForkingStatePrep([1.0], [0], [])
        plan = pu.compress([1, 2], infidelity=0.01)
        pu.CompressedStatePrep(plan.angles, plan, [0])
    outcomes = {label: outcome(experiment) for label, experiment in experiments()}
    print(json.dumps({"outcomes": outcomes, "contents": contents()}))
