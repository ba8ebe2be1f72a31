"""What is particular to the two upsampling templates; test_harness.py has the rest."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
import torch
from numpy.testing import assert_allclose
from references import slopes, state_of, table
from scipy import stats
from settings import precision

import pl_upsample as pu

pytestmark = pytest.mark.usefixtures("_torch_in_float64")

METHODS = [
    ("default.qubit", "backprop"),
    ("default.qubit", "adjoint"),
    ("default.qubit", "parameter-shift"),
    ("lightning.qubit", "adjoint"),
]
TEMPLATES = {
    "upsampling": lambda d, grid, wires: pu.UpsamplingStatePrep(pu.angles(d, grid), wires),
    "distribution": pu.DistributionStatePrep,
}


@pytest.fixture(params=TEMPLATES)
def template(request):
    return TEMPLATES[request.param]


@pytest.mark.parametrize("n", range(1, 8))
def test_the_gates_prepare_any_real_state_with_few_cnots(n):
    angles = np.random.default_rng(n).uniform(-7, 7, 2**n - 1)
    gates = pu.UpsamplingStatePrep(angles, range(n)).decomposition()
    assert sorted(gate.name for gate in gates) == ["CNOT"] * (2**n - n - 1) + ["RY"] * (2**n - 1)
    tape = qp.tape.QuantumScript(gates, [qp.state()])
    (state,) = qp.execute([tape], qp.device("default.qubit", wires=n))
    assert_allclose(state, state_of(angles), atol=1e-13)


def test_both_templates_emit_the_same_gates():
    narrow, grid = pu.Normal(0.1, 0.08), pu.Grid(6, 0.0, 10.0)
    first, second = (make(narrow, grid, range(6)).decomposition() for make in TEMPLATES.values())
    for one, other in zip(first, second, strict=True):
        qp.assert_equal(one, other, atol=1e-13, rtol=0)


def torch_gradient(circuit, angles):
    angles = torch.tensor(angles, requires_grad=True)
    circuit(angles).sum().backward()
    return angles.grad


@pytest.mark.parametrize(("device", "method"), METHODS)
@pytest.mark.parametrize(
    "gradient",
    [
        torch_gradient,
        lambda circuit, a: qp.grad(lambda a: circuit(a).sum())(qp.numpy.array(a)),
        lambda circuit, a: jax.grad(lambda a: circuit(a).sum())(jnp.array(a)),
    ],
    ids=["torch", "autograd", "jax"],
)
def test_training_as_an_ansatz_from_a_batch_that_includes_zero(device, method, gradient):
    observable = qp.X(0) @ qp.Z(2) + 0.5 * qp.X(2) + qp.X(0) @ qp.X(2) + 0.3 * qp.X(1)
    matrix = qp.matrix(observable, wire_order=range(3)).real

    @qp.qnode(qp.device(device, wires=3), diff_method=method)
    def circuit(angles):
        pu.UpsamplingStatePrep(angles, range(3))
        return qp.expval(observable)

    batch = np.stack([np.zeros(7), np.random.default_rng(0).uniform(-7, 7, 7)])
    expected = [slopes(lambda a: state_of(a) @ matrix @ state_of(a), row) for row in batch]
    if method == "parameter-shift":  # PennyLane does not shift a batch
        found = [gradient(circuit, row) for row in batch]
    else:
        found = gradient(circuit, batch)
    assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(("device", "method"), METHODS)
def test_fixed_templates_go_with_torch_and_autograd_gates(device, method):
    @qp.qnode(qp.device(device, wires=5), diff_method=method)
    def circuit(phi):
        pu.DistributionStatePrep(pu.Binomial(1, 0.2), pu.Grid.integers(1), [0])
        pu.PayoffRotation([0, 0.5], [0], 1)
        pu.HeraldedStatePrep([1, 3], [2, 3])
        qp.RY(phi, 4)
        return qp.expval(qp.Z(1) @ qp.Z(4))

    expected = pytest.approx(-0.8 * np.sin(0.3))
    assert torch_gradient(circuit, 0.3).item() == expected
    assert qp.grad(circuit)(qp.numpy.array(0.3)) == expected


def test_a_list_of_torch_scalars_keeps_its_gradient():
    @qp.qnode(qp.device("default.qubit"))
    def circuit(angles):
        pu.UpsamplingStatePrep([angles[0], angles[1], angles[2]], range(2))
        return qp.expval(qp.Z(1))

    assert_allclose(torch_gradient(circuit, np.ones(3)), [-np.sin(1), 0, 0], atol=1e-12)


@pytest.mark.parametrize(("device", "method"), [METHODS[0], METHODS[3]])
def test_gradient_through_a_circuit_where_tails_underflow(template, device, method):
    grid = pu.Grid(6, 0.0, 10.0)

    @qp.qnode(qp.device(device, wires=6), diff_method=method)
    def circuit(t):
        template(pu.Normal(*t), grid, range(6))
        return qp.expval(qp.X(5))

    def exact(t):
        return 2 * np.sqrt(table(stats.norm(*t), grid, 2)).reshape(-1, 2).prod(axis=1).sum()

    assert_allclose(jax.grad(circuit)(jnp.array([0, 0.08])), slopes(exact, [0, 0.08], 1e-5), 1e-8)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize(("n", "first"), [(16, True), (9, False)])
def test_float32_sampling_from_many_qubits(template, device, n, first):
    @qp.set_shots(4000)
    @qp.qnode(qp.device(device, seed=3))
    def circuit():
        if not first:
            qp.X("spare")
        template(pu.Normal(1, 1), pu.Grid(n, 0.0, 16.0), range(n))
        return qp.sample(wires=range(n))

    with precision(x64=False):
        bits = np.asarray(circuit())
    assert stats.kstest(16 * (bits @ 0.5 ** np.arange(1, n + 1)) - 8, "norm", (1, 1)).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["parameter-shift", None])
@pytest.mark.parametrize(
    ("device", "seed"),
    [("default.qubit", 0), ("default.qubit", jax.random.key(0)), ("lightning.qubit", 0)],
)
def test_a_bad_value_under_jit_gives_no_samples(template, device, seed, method):
    @jax.jit
    @qp.set_shots(100)
    @qp.qnode(qp.device(device, wires=2, seed=seed), diff_method=method)
    def circuit(sigma):
        template(pu.Normal(0, sigma), pu.Grid(2, 0.0, 6.0), range(2))
        return qp.probs(range(2))

    assert circuit(1.0).sum() == pytest.approx(1)
    with pytest.raises(Exception, match="must have valid parameters"):
        circuit(-1.0).block_until_ready()


def test_a_constant_loader_is_not_decomposed_inside_jit(template):
    @qp.qnode(qp.device("lightning.qubit", wires=19), diff_method="adjoint")
    def circuit(phi):
        template(pu.Normal(0, 1), pu.Grid(19, 0.0, 12.0), range(19))
        qp.RY(phi, 18)
        return qp.expval(qp.Z(18))

    assert jax.jit(jax.grad(circuit))(0.3) == pytest.approx(-np.cos(0.3), abs=1e-8)


def test_arrays_that_print_alike_do_not_collide_in_the_cache():
    first = np.ones(2047)
    second = np.where(np.arange(2047) == 1000, 2.0, first)
    tapes = [
        qp.tape.QuantumScript([pu.UpsamplingStatePrep(angles, range(11))], [qp.state()])
        for angles in (first, second, first.copy())
    ]
    assert tapes[0].hash == tapes[2].hash
    states = qp.execute(tapes, qp.device("default.qubit"), cache=True)
    assert_allclose(states[1], state_of(second), atol=1e-14)


@pytest.mark.slow
@pytest.mark.usefixtures("default_xla")
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_22_qubits_take_under_2_gb(device):
    program = f"""
import jax, pennylane as qp, pl_upsample as pu
jax.config.update("jax_enable_x64", True)
grid, normal = pu.Grid(22, 0.0, 16.0), pu.Normal(1.0, 1.0)
@qp.qnode(qp.device("{device}", wires=22))
def circuit(direct):
    if direct:
        pu.DistributionStatePrep(normal, grid, range(22))
    else:
        pu.UpsamplingStatePrep(pu.angles(normal, grid), range(22))
    return qp.expval(qp.Z(0))
print(circuit(True), circuit(False), open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    *values, kilobytes = map(float, output.split())
    assert_allclose(values, 2 * stats.norm.cdf(-1) - 1, atol=1e-5)
    assert kilobytes < 2e6
