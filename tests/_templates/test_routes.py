"""Every route to a result gives what a plain NumPy simulation gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from references import slopes
from simulation import Simulation
from template_cases import CASES, GRID

import pl_upsample as pu

METHODS = {
    "default.qubit": ["backprop", "adjoint", "parameter-shift", "state_shift"],
    "lightning.qubit": ["adjoint", "parameter-shift", "state_shift"],
    "default.mixed": ["parameter-shift", "state_shift"],
    "reference.qubit": ["parameter-shift", "state_shift"],
}
POSITIONS = ["first", "after a gate", "on used wires", "second loader", "inverted", "controlled"]
LABELS = {
    "from one": range(1, 10),
    "shuffled": [2, 0, 3, 1, 5, 4, 7, 6, 8],
    "mixed": ["b", 7, "a", 0, 3, "z", 1, "y", 2],
}
AT = np.array([0.4, 0.7])


def draw(seed):
    """A point of the whole space. The seeds run through the templates and positions in turn."""
    rng = np.random.default_rng(seed)
    device = str(rng.choice(list(METHODS), p=[0.4, 0.4, 0.1, 0.1]))
    name = list(CASES)[seed // len(POSITIONS)]
    if CASES[name].size > 5 and device in ("default.mixed", "reference.qubit"):
        device = "lightning.qubit"  # the others take half a minute on this many wires
    values = (
        name,
        POSITIONS[seed % len(POSITIONS)],
        str(rng.choice(list(LABELS))),
        device,
        bool(rng.integers(2)),
        str(rng.choice(METHODS[device])),
        bool(rng.integers(2)),
    )
    # The default run takes each template in two positions, which differ from the last one's.
    marks = pytest.mark.slow if sum(divmod(seed, len(POSITIONS))) % 3 else ()
    return pytest.param(*values, id="-".join(map(str, values)), marks=marks)


def build(case, position, wires, spare, t, phi):
    if position in ("after a gate", "controlled"):
        qp.RY(phi, spare)
    elif position == "second loader":
        pu.UpsamplingStatePrep(jnp.stack([phi]), [spare])
    elif position in ("on used wires", "inverted"):
        for index, wire in enumerate(wires):
            qp.RY(0.5 + index, wire)
    op = case.build(t, wires)
    if position == "inverted":
        qp.adjoint(op)
    elif position == "controlled":
        qp.ctrl(op, spare)
    qp.RY(phi, wires[0])
    qp.CNOT([wires[0], spare])


def simulate(case, position, wires, spare, order, at):
    (t, phi), state = at, Simulation(order)
    if position in ("after a gate", "controlled", "second loader"):
        state.ry(phi, spare)
    elif position in ("on used wires", "inverted"):
        for index, wire in enumerate(wires):
            state.ry(0.5 + index, wire)
    # On other inputs than |0>, and on work wires, a template is defined by its gates.
    if case.work or position in ("on used wires", "inverted"):
        unitary = Simulation.unitary(case.build(t, wires).decomposition(), wires)
    else:
        unitary = np.outer(case.state(t), np.eye(2**case.size)[0])
    control = spare if position == "controlled" else None
    state.apply(unitary.T if position == "inverted" else unitary, wires, control)
    state.ry(phi, wires[0])
    state.apply(np.eye(2)[::-1], [spare], control=wires[0])
    return state.probabilities()


@pytest.mark.parametrize(
    ("name", "position", "labels", "device", "given_wires", "method", "jit"),
    [draw(seed) for seed in range(len(POSITIONS) * len(CASES))],
)
def test_values_and_gradients(name, position, labels, device, given_wires, method, jit):
    case = CASES[name]
    *wires, spare = list(LABELS[labels])[: case.size + 1]
    with qp.queuing.AnnotatedQueue() as queue:
        build(case, position, wires, spare, *AT)
    order = qp.tape.QuantumScript.from_queue(queue).wires.tolist()  # by first use
    if given_wires:
        order = order[::-1]
    elif set(order) == set(range(len(order))):
        order = sorted(order)
    device = qp.device(device, wires=order if given_wires else None)

    def qnode(measure):
        def circuit(at):
            build(case, position, wires, spare, at[0], at[1])
            return measure()

        if method == "state_shift":
            own = "parameter-shift" if device.name == "default.mixed" else "best"  # see sharp bits
            return pu.state_shift(qp.QNode(circuit, device, diff_method=own))
        return qp.QNode(circuit, device, diff_method=method)

    def exact(at):
        return simulate(case, position, wires, spare, order, at)

    if method == "adjoint":  # it takes only expectations
        weights = np.kron([1, -1], np.ones(2 ** (len(order) - 1)))
        whole = qnode(qp.probs).update(diff_method=None)
        scalar = qnode(lambda: qp.expval(qp.Z(order[0])))
    else:
        weights, whole = np.cos(np.arange(2 ** len(order))), qnode(qp.probs)

        def scalar(at):
            return whole(at) @ weights

    wrap = jax.jit if jit else lambda function: function
    assert_allclose(whole(AT), exact(AT), atol=1e-12)
    value, gradient = wrap(jax.value_and_grad(scalar))(jnp.array(AT))
    assert value == pytest.approx(exact(AT) @ weights, abs=1e-12)
    assert_allclose(gradient, slopes(lambda at: exact(at) @ weights, AT), atol=1e-8)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_gates_touch_the_wires_in_the_templates_order(case):
    op = case.build(0.4, LABELS["mixed"][: case.size])
    (gates,), _ = qp.transforms.decompose(qp.tape.QuantumScript([op]), gate_set=case.gates)
    assert gates.wires == op.wires


def test_the_mean_and_its_slope_on_a_device_without_wires():
    grid = pu.Grid(3, 0.0, 8.0)

    @qp.qnode(qp.device("lightning.qubit"))
    def circuit(mu):
        pu.DistributionStatePrep(pu.Normal(mu, 1), grid, [1, 2, 3])
        return qp.probs()

    found = jax.value_and_grad(lambda mu: circuit(mu) @ grid.points)(0.3)
    assert_allclose(found, [0.297, 0.987], atol=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("wires", [[1, 0], ["b", "a"], [5, 3]], ids=str)
@pytest.mark.parametrize("given", [None, "same", "more"])
def test_default_tensor(wires, given):
    pytest.importorskip("quimb")
    labels = {None: None, "same": wires, "more": ["spare", *wires[::-1]]}[given]

    @qp.qnode(qp.device("default.tensor", wires=labels))
    def circuit():
        pu.UpsamplingStatePrep(pu.angles_from_probabilities([1, 2, 3, 4]), wires)
        qp.X(wires[1])
        return [qp.expval(qp.Z(wire)) for wire in wires]

    assert_allclose(circuit(), [-0.4, 0.2], atol=1e-12)


def test_default_tensor_refuses_a_table_of_too_many_wires():
    pytest.importorskip("quimb")

    @qp.qnode(qp.device("default.tensor", wires=40))
    def circuit():
        pu.UpsamplingStatePrep([1.0], [0])
        return qp.expval(qp.Z(0))

    with pytest.raises(ValueError, match="Apply as_gates"):
        circuit()
    assert pu.as_gates(circuit)() == pytest.approx(np.cos(1))


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("wires", [None, 4])
def test_tree_traversal_with_wires_first_used_after_the_measurement(device, wires):
    p, q = np.array([1, 2, 3, 4]) / 10, np.array([0.2, 0.8])

    @qp.qnode(qp.device(device, wires=wires), mcm_method="tree-traversal")
    def circuit():
        pu.UpsamplingStatePrep(np.asarray(pu.angles_from_probabilities(p)), [1, 0])
        top = qp.measure(1)
        pu.UpsamplingStatePrep(np.asarray(pu.angles_from_probabilities(q)), [3])
        qp.cond(top, qp.X)(2)
        return qp.probs([2, 0, 3])

    assert_allclose(circuit(), np.kron(p, q), atol=1e-12)


def there_and_back(first, second):
    pu.DistributionStatePrep(pu.Normal(first, 1), GRID, range(3))
    qp.adjoint(pu.DistributionStatePrep(pu.Normal(second, 1), GRID, range(3)))
    return qp.probs(range(3))


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_commutation(case):
    op, other = (case.build(t, range(case.size)) for t in (0.4, 0.2))
    for each in (other, qp.adjoint(other), qp.ctrl(qp.adjoint(other), "c"), qp.X(0)):
        assert not qp.is_commuting(op, each)
        assert not qp.is_commuting(each, op)
    assert qp.is_commuting(op, qp.X("elsewhere"))
    tape = qp.tape.QuantumScript([op, qp.adjoint(other), qp.X("elsewhere")])
    assert [edge[:2] for edge in qp.commutation_dag(tape).get_edges()] == [(0, 1)]
    assert len(qp.transforms.cancel_inverses(tape)[0][0].operations) == 3
    same = qp.tape.QuantumScript([op, qp.adjoint(case.build(0.4, range(case.size)))])
    assert qp.transforms.cancel_inverses(same)[0][0].operations == []


@pytest.mark.slow
def test_loaders_that_are_trained_do_not_cancel_where_they_happen_to_agree():
    circuit = qp.transforms.cancel_inverses(qp.QNode(there_and_back, qp.device("default.qubit")))
    found = jax.jacfwd(circuit)(0.3, 0.3), jax.jacfwd(jax.jacfwd(circuit))(0.3, 0.3)
    # The overlap of two normals is exp(-gap**2 / 4).
    assert_allclose([each[0] for each in found], [0, -0.5], atol=0.01)


def test_the_hash_covers_every_value_whichever_way_pennylane_asks(monkeypatch):
    monkeypatch.setattr(qp.operation.Operator, "__hash__", lambda op: hash(str(op.data)))
    angles = np.ones((2, 2047))
    angles[1, 1000] = 2
    first, second = (pu.UpsamplingStatePrep(each, range(11)) for each in angles)
    assert hash(first) != hash(second)
    assert hash(first) == hash(pu.UpsamplingStatePrep(angles[0].copy(), range(11)))
