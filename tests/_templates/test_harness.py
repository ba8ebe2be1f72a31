"""One harness that runs every template through what PennyLane users do with one."""

import contextlib

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from references import slopes
from settings import precision
from template_cases import CASES, loader, observed

T = 0.4
DEVICES = ["default.qubit", "lightning.qubit", "default.mixed"]
LABELS = ["b", 7, "a", 0, 3, "z", 1, "y", 2, "x", 5]
CAN_CAPTURE = jax.__version__ == "0.7.1"


def is_a_large_density_matrix(parameters):
    return parameters.get("device") == "default.mixed" and CASES[parameters["case"]].size > 4


pytestmark = pytest.mark.slow_if(when=is_a_large_density_matrix)


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture(params=DEVICES)
def device(request):
    return request.param


@pytest.fixture(params=[False, True], ids=["graph off", "graph on"])
def graph(request):
    if request.param:
        qp.decomposition.enable_graph()
    yield
    qp.decomposition.disable_graph()


def test_first_in_a_circuit(case, device):
    assert_allclose(loader(case, device)(T), case.probabilities(T), atol=1e-13)


def test_the_shortcut_and_the_gates_give_the_same_state(case, device, graph):
    @qp.qnode(qp.device(device, wires=case.size))
    def circuit():
        case.build(T, range(case.size))
        return qp.density_matrix(range(case.size)) if device == "default.mixed" else qp.state()

    direct, by_gates = circuit(), qp.transforms.decompose(circuit, gate_set=case.gates)()
    assert_allclose(by_gates, direct, atol=1e-13)
    if not case.work:
        state = case.state(T)
        assert_allclose(direct, np.outer(state, state) if direct.ndim == 2 else state, atol=1e-13)


@pytest.mark.parametrize("first", [True, False], ids=["first", "after a gate"])
def test_any_wire_labels_in_any_order(case, device, first):
    wires = LABELS[: case.size]

    @qp.qnode(qp.device(device, wires=["spare", *sorted(wires, key=str)]))
    def circuit():
        if not first:
            qp.X("spare")
        case.build(T, wires)
        if first:
            qp.X("spare")
        return qp.probs(wires[: case.outputs]), qp.expval(qp.Z("spare"))

    probabilities, spare = circuit()
    assert_allclose(probabilities, case.probabilities(T), atol=1e-13)
    assert spare == pytest.approx(-1)


def test_twice_in_one_circuit(case, device):
    if device == "default.mixed" and case.size > 5:
        pytest.skip("the density matrix would be too large")

    @qp.qnode(qp.device(device, wires=2 * case.size))
    def circuit():
        case.build(T, range(case.size))
        case.build(0.2, range(case.size, 2 * case.size))
        return qp.probs([*range(case.outputs), *range(case.size, case.size + case.outputs)])

    assert_allclose(circuit(), np.kron(case.probabilities(T), case.probabilities(0.2)), atol=1e-13)


@pytest.mark.parametrize("x64", [True, False], ids=["float64", "float32"])
def test_with_shots(case, device, x64):
    with precision(x64):
        found = qp.set_shots(loader(case, device), 20_000)(T)
    expected = case.probabilities(T)
    assert (abs(found - expected) <= 5 * np.sqrt(expected / 20_000) + 1e-6).all()


@pytest.mark.parametrize("batch", [[0.4], [0.4, 0.1, 0.3]], ids=["of one", "of three"])
def test_a_batch(case, device, batch):
    circuit, expected = loader(case, device), [case.probabilities(t) for t in batch]
    for each in (circuit, qp.transforms.decompose(circuit, gate_set=case.gates)):
        found = each(jnp.array(batch))
        assert found.shape == np.shape(expected)
        assert_allclose(found, expected, atol=1e-13)


@pytest.mark.parametrize("device", DEVICES[:2])
def test_jit_and_vmap(case, device):
    found = jax.jit(jax.vmap(loader(case, device)))(jnp.array([0.4, 0.1]))
    assert_allclose(found, [case.probabilities(0.4), case.probabilities(0.1)], atol=1e-13)


def test_adjoint_undoes_it(case, device, graph):
    @qp.qnode(qp.device(device, wires=case.size))
    def circuit():
        case.build(T, range(case.size))
        qp.adjoint(case.build(T, range(case.size)))
        return qp.probs(range(case.size))

    assert circuit()[0] == pytest.approx(1, abs=1e-13)


def test_controlled(case, device, graph):
    @qp.qnode(qp.device(device, wires=["control", *range(case.size)]))
    def circuit():
        qp.Hadamard("control")
        qp.ctrl(case.build(T, range(case.size)), "control")
        return qp.probs(["control", *range(case.outputs)]), qp.expval(qp.X("control"))

    probabilities, overlap = circuit()
    expected = np.concatenate([np.eye(2**case.outputs)[0], case.probabilities(T)]) / 2
    assert_allclose(probabilities, expected, atol=1e-13)
    if not case.work:  # the control sees a global phase
        assert overlap == pytest.approx(case.state(T)[0], abs=1e-13)


@pytest.mark.parametrize(
    ("device", "method", "jit"),
    [
        ("default.qubit", "backprop", True),
        ("default.qubit", "adjoint", False),
        ("default.qubit", "parameter-shift", False),
        ("default.mixed", "backprop", False),
        ("lightning.qubit", "adjoint", False),
        ("lightning.qubit", "adjoint", True),
        ("lightning.qubit", "parameter-shift", True),
    ],
)
def test_gradients(case, device, method, jit):
    if device == "default.mixed" and (case.definite or not case.probabilities(T).all()):
        method = "parameter-shift"  # the device's own backprop takes the root of each probability
    circuit, exact = observed(case, device, method)
    gradient = jax.grad(circuit, argnums=(0, 1))
    found = (jax.jit(gradient) if jit else gradient)(T, 0.7)
    assert_allclose(found, slopes(exact, [T, 0.7]), atol=1e-9)


@pytest.mark.parametrize("device", DEVICES[:2])
def test_a_constant_template_before_a_trainable_gate(case, device):
    circuit, exact = observed(case, device, "adjoint")
    found = jax.grad(lambda phi: circuit(T, phi))(0.7)
    assert found == pytest.approx(slopes(exact, [T, 0.7])[1], abs=1e-9)


def test_specs_count_the_gates(case, graph):
    circuit = qp.transforms.decompose(loader(case), gate_set=case.gates)
    assert set(qp.specs(circuit)(T).resources.gate_types) <= case.gates
    basic = {"RY", "RZ", "Hadamard", "T", "Adjoint(T)", "CNOT", "GlobalPhase"}
    counts = qp.specs(qp.transforms.decompose(circuit, gate_set=basic))(T).resources.gate_types
    assert counts.get("CNOT", 0) == case.cnots


def test_drawing(case, graph):
    name = type(case.build(T, range(case.size))).__name__
    assert name in qp.draw(loader(case))(T)
    assert "RY" in qp.draw(qp.transforms.decompose(loader(case), gate_set=case.gates))(T)
    figure, axes = qp.draw_mpl(loader(case))(T)
    assert name in [text.get_text() for text in axes.texts]
    plt.close(figure)


def test_openqasm_loads_in_qiskit(case, graph):
    from qiskit import qasm2, quantum_info

    text = qp.to_openqasm(loader(case), wires=qp.wires.Wires(range(case.size)))(T)
    circuit = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    state = quantum_info.Statevector(circuit.remove_final_measurements(inplace=False))
    found = state.probabilities(range(case.outputs)[::-1])
    assert_allclose(found, case.probabilities(T), atol=1e-13)


def test_assert_valid(case, graph):
    qp.ops.functions.assert_valid(case.build(T, range(case.size)), skip_capture=not CAN_CAPTURE)


@contextlib.contextmanager
def capturing():
    qp.capture.enable()
    try:
        yield
    finally:
        qp.capture.disable()


@pytest.mark.skipif(not CAN_CAPTURE, reason="program capture needs JAX 0.7.1")
def test_program_capture(case):
    with capturing():
        program = jax.make_jaxpr(lambda t: case.build(t, range(case.size)))(T)
        tape = qp.tape.plxpr_to_tape(program.jaxpr, program.consts, T)
    tape = tape.copy(measurements=[qp.probs(range(case.outputs))])
    assert_allclose(
        qp.execute([tape], qp.device("default.qubit"))[0], case.probabilities(T), atol=1e-13
    )
