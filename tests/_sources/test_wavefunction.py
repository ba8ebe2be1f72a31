"""Signed and complex amplitudes, on every route."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
import torch
from numpy.testing import assert_allclose
from references import slopes

import pl_upsample as pu

pytestmark = pytest.mark.filterwarnings("ignore:the grid is too coarse:pl_upsample.GridWarning")

GRID = pu.Grid(3, 0.0, 10.0, tails="truncate")
X = np.asarray(GRID.points)


def excited(x, t, xp=jnp):
    """At t = 0 its node is on a grid point, and the point opposite has almost no amplitude."""
    return (x - t) * xp.exp(-(x**2))


def moving(x, t, xp=jnp):
    return excited(x, t, xp) * xp.exp(1j * (2.1 * x - 2.5))


def chirped(x, t, xp=jnp):
    return excited(x, t, xp) * xp.exp(1j * ((0.3 + t) * x**2 + 0.2 * x**3 + 1))


SHAPES = pytest.mark.parametrize("psi", [excited, moving, chirped])


def unit(values):
    return values / np.linalg.norm(values, axis=-1, keepdims=True)


def load(psi, t, wires=range(3)):
    return pu.DistributionStatePrep(pu.Wavefunction(psi, t), GRID, wires)


@SHAPES
@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_every_route_gives_the_state_with_its_global_phase(psi, device):
    state = unit(psi(X, 0.2, np))
    assert_allclose(pu.amplitudes(pu.Wavefunction(psi, 0.2), GRID), state, atol=1e-14)
    assert_allclose(pu.probabilities(pu.Wavefunction(psi, 0.2), GRID), abs(state) ** 2, atol=1e-14)

    @qp.qnode(qp.device(device, wires=["c", 0, 1, 2]))
    def circuit(controlled):
        if controlled:
            qp.Hadamard("c")
        (qp.ctrl(load, "c") if controlled else load)(psi, 0.2)
        return qp.state()

    for each in (circuit, pu.as_gates(circuit)):
        assert_allclose(each(False), np.append(state, 0 * X), atol=1e-13)
        assert_allclose(each(True), np.append(np.eye(8)[0], state) / 2**0.5, atol=1e-13)


@SHAPES
@pytest.mark.slow
def test_by_levels_it_is_the_unitary_of_its_gates(psi):
    @qp.qnode(qp.device("default.qubit"))
    def circuit(t):
        for wire in range(3):
            qp.Rot(0.3, 1.0 + wire, 0.5, wire)
        load(psi, t, [2, 0, 1])
        qp.adjoint(load(psi, -t))
        return qp.state()

    for t in (0.2, np.array([0.2, 0.4])):
        assert_allclose(circuit(t), pu.as_gates(circuit)(t), atol=1e-13)


def cnots(op):
    (tape,), _ = qp.transforms.decompose(
        qp.tape.QuantumScript([op]), gate_set={"RY", "RZ", "CNOT", "GlobalPhase"}
    )
    return sum(gate.name == "CNOT" for gate in tape.operations)


@pytest.mark.parametrize("n", [1, 2, 6])
def test_cnots(n):
    grid = pu.Grid(n, 0.3, 6.0, tails="truncate")
    real, linear, general = (
        pu.DistributionStatePrep(pu.Wavefunction(psi, 0.2), grid, range(n))
        for psi in (excited, moving, chirped)
    )
    assert cnots(real) == cnots(linear) == 2**n - n - 1
    assert cnots(general) <= cnots(
        qp.MottonenStatePreparation(general.state_vector().ravel(), range(n))
    )
    for op in (real, linear, general):
        assert qp.equal(pickle.loads(pickle.dumps(op)), op)
        assert qp.tape.QuantumScript(op.decomposition()).wires == op.wires


@SHAPES
def test_assert_valid(psi):
    op = pu.DistributionStatePrep(pu.Wavefunction(psi, 0.2), pu.Grid.between(-2, 2, 3), range(3))
    qp.ops.functions.assert_valid(op, skip_capture=True)


def scramble():
    for wire in range(3):
        qp.RX(0.4 + wire, wire)
        qp.CRY(1.1, [wire, (wire + 1) % 3])


@SHAPES
@pytest.mark.parametrize(
    ("device", "method", "first"),
    [
        ("default.qubit", "backprop", True),
        ("default.qubit", "backprop", False),
        ("default.qubit", "parameter-shift", True),
        ("lightning.qubit", "adjoint", True),
        ("lightning.qubit", "state_shift", True),
        ("reference.qubit", "state_shift", False),
    ],
)
@pytest.mark.slow
def test_gradients_at_a_node_and_across_it(psi, device, method, first):
    def function(t):
        if not first:
            qp.X(3)
        load(psi, t)
        scramble()
        return qp.expval(qp.Z(0))

    def exact(t):
        state = qp.matrix(scramble, wire_order=range(3))() @ unit(psi(X, t[0], np))
        return abs(state) ** 2 @ np.repeat([1, -1], 4)

    device, shifted = qp.device(device, wires=4), method == "state_shift"
    circuit = (
        pu.state_shift(qp.QNode(function, device))
        if shifted
        else qp.QNode(function, device, diff_method=method)
    )
    # Angles have no slope at a zero, so they are taken at a distance of about 1e-8 from it.
    atol = 1e-9 if shifted or (first and method == "backprop") else 1e-6
    for t in (0.0, -0.1):
        with qp.Tracker(device) as tracker:
            found = jax.value_and_grad(circuit)(t)
        assert_allclose(found, [exact([t]), slopes(exact, [t], 1e-4)[0]], rtol=0, atol=atol)
        assert not shifted or tracker.totals["executions"] == 3


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda qnode: qnode, pu.state_shift], ids=["own", "state_shift"])
def test_beside_a_distribution_under_jit_and_in_torch_and_autograd(wrap):
    coin = pu.Grid.integers(1)

    @wrap
    @qp.qnode(qp.device("default.qubit"))
    def circuit(t):
        pu.DistributionStatePrep(
            (pu.Binomial(1, t), pu.Wavefunction(chirped, t)), (coin, GRID), range(4)
        )
        pu.DistributionStatePrep(pu.Binomial(1, t), coin, [4])
        return qp.expval(qp.X(0) @ qp.Y(3) @ qp.Z(4))

    def exact(t):
        state = unit(chirped(X, t[0], np)).reshape(4, 2)
        y = 2 * (state[:, 0].conj() @ state[:, 1]).imag
        return 2 * np.sqrt(t[0] * (1 - t[0])) * y * (1 - 2 * t[0])

    t = torch.tensor(0.3, dtype=torch.float64, requires_grad=True)
    found = [
        jax.jit(jax.grad(circuit))(0.3),
        qp.grad(circuit)(qp.numpy.array(0.3)),
        torch.autograd.grad(circuit(t), t)[0],
    ]
    assert_allclose(found, slopes(exact, [0.3], 1e-4)[0], atol=1e-9)


def test_complex_amplitudes_have_the_right_gradient_in_each_library():
    def part(t):
        return qp.math.imag(pu.amplitudes(pu.Wavefunction(chirped, t), GRID)[5])

    t = torch.tensor(0.3, dtype=torch.float64, requires_grad=True)
    found = [
        jax.grad(part)(0.3),
        qp.grad(part)(qp.numpy.array(0.3)),
        torch.autograd.grad(part(t), t)[0],
    ]
    assert_allclose(
        found, slopes(lambda t: unit(chirped(X, t[0], np))[5].imag, [0.3])[0], atol=1e-9
    )


@pytest.mark.slow
def test_images_cells_log_grids_and_several_variables():
    packet = pu.Wavefunction(lambda x: jnp.exp(-(x**2) / 8 + 0.9j * x))
    images = X + 10 * np.arange(-5, 6)[:, None]
    expected = np.exp(-(images**2) / 8 + 0.9j * images).sum(axis=0)
    assert_allclose(pu.amplitudes(packet, pu.Grid(3, 0.0, 10.0)), unit(expected), atol=1e-14)

    cells = pu.Grid(3, 0.0, 10.0, tails="truncate", sampling="cell")
    expected = np.diff((np.append(X, 5) - 0.625) ** 4)
    assert_allclose(
        pu.amplitudes(pu.Wavefunction(lambda x: x**3), cells), unit(expected), atol=1e-14
    )

    log = pu.Grid.between(0.01, 9, 4, log=True)
    found = pu.amplitudes(pu.Wavefunction(lambda y: jnp.exp(-y / 2)), log)
    assert_allclose(found**2, unit(np.sqrt(log.points * np.exp(-log.points))) ** 2)

    vortex = pu.Wavefunction(lambda x, y: (x + 1j * y) * jnp.exp(-(x * x + y * y) / 2))
    expected = (X[:, None] + 1j * X) * np.exp(-(X[:, None] ** 2 + X**2) / 2)
    assert_allclose(pu.amplitudes(vortex, (GRID, GRID)), unit(expected.ravel()), atol=1e-14)


@pytest.mark.slow
def test_it_goes_where_a_distribution_does():
    wave, grid = pu.Wavefunction(excited, 0.0), pu.Grid(5, 0.0, 8.0)
    assert pu.expectation(jnp.square, wave, grid) == pytest.approx(0.75)
    assert pu.estimate(
        jnp.square, pu.Wavefunction(chirped, 0.0), grid, epsilon=0.1, seed=0
    ).value == pytest.approx(0.75, abs=0.1)
    found = pu.UpsamplingStatePrep(pu.angles(wave, grid), range(5)).state_vector().ravel()
    assert_allclose(found, pu.amplitudes(wave, grid), atol=1e-14)
    assert 2 < pu.Grid.covering(wave, 6).width < 8
    assert_allclose(
        pu.amplitudes(pu.Normal(0, 1), grid) ** 2, pu.probabilities(pu.Normal(0, 1), grid)
    )


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: pu.Wavefunction([1, 2]), TypeError, "psi must be a function"),
        (lambda: pu.amplitudes(pu.Wavefunction(jnp.zeros_like), GRID), ValueError, "none of it"),
        (lambda: pu.amplitudes(pu.Wavefunction(jnp.sqrt), GRID), ValueError, "finite density"),
        (
            lambda: pu.angles(pu.Wavefunction(moving, 0.1), GRID),
            ValueError,
            "must be real for angles",
        ),
        (lambda: pu.Mixture([1], [pu.Wavefunction(jnp.sin)]), TypeError, "Add their amplitudes"),
        (
            lambda: pu.amplitudes(pu.Wavefunction(jnp.sin), pu.Grid(3, 0.0, 5.0)),
            pu.GridWarning,
            "not converged",
        ),
        (
            lambda: pu.compress(pu.Wavefunction(chirped, 0.1), GRID, infidelity=1e-6),
            ValueError,
            "linear or quadratic phase",
        ),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()


def prepared(angles, plan):
    tape = qp.tape.QuantumScript(
        [pu.CompressedStatePrep(angles, plan, range(plan.n_qubits))], [qp.state()]
    )
    return qp.execute([tape], qp.device("lightning.qubit", wires=plan.n_qubits))[0]


def packet(x, k, c):
    return (x - 0.4) * jnp.exp(-(x**2) / 4 + 1j * (2.5 + k * x + c * x * x))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "at", "most"),
    [
        (lambda t: pu.Wavefunction(lambda x, t: jnp.sin(x + t), t), 0.3, 14),
        (lambda t: pu.Wavefunction(lambda x, k: packet(x, k, 0), t), 7.0, 14),
        (lambda t: pu.Wavefunction(lambda x, c: packet(x, 3, c), t), 0.4, 60),
    ],
    ids=["signed", "linear", "quadratic"],
)
def test_compress(make, at, most):
    grid = pu.Grid(9, 0.0, 12.0, tails="truncate")
    plan = pu.compress(make(at), grid, infidelity=3e-3)
    assert plan.cnots == cnots(pu.CompressedStatePrep(plan.angles, plan, range(9))) <= most
    for angles, source, claimed in (
        (plan.angles, make(at), plan.infidelity),
        (plan.angles_for(make(at + 0.02)), make(at + 0.02), plan.infidelity_for(make(at + 0.02))),
    ):
        overlap = np.vdot(pu.amplitudes(source, grid), prepared(angles, plan))
        assert 1 - abs(overlap) ** 2 == pytest.approx(float(claimed), abs=1e-10)
        assert abs(np.angle(overlap)) < 0.05
    assert plan.infidelity <= 3e-3
    assert claimed <= 4e-3


@pytest.mark.slow
def test_a_walsh_circuit_takes_signs_and_a_large_grid_a_phase(monkeypatch):
    monkeypatch.setattr("pl_upsample._compression.methods.table.cheapest.MAX_QUBITS", 0)
    wave, grid = pu.Wavefunction(lambda x, t: jnp.cos(t * x * x), 0.5), pu.Grid.between(-3, 4, 6)
    plan = pu.compress(wave, grid, infidelity=1e-5)
    assert plan.infidelity <= 1e-5
    for angles in (plan.angles, plan.angles_for(wave)):
        assert pu.amplitudes(wave, grid) @ prepared(angles, plan).real == pytest.approx(1, abs=1e-5)
    wave = pu.Wavefunction(lambda x: packet(x, 3.0, 0.4))
    small, large = (
        pu.compress(wave, pu.Grid(n, 0.0, 12.0, tails="truncate"), infidelity=1e-2)
        for n in (17, 40)
    )
    assert (large.cnots, large.estimated) == (small.cnots, True)
    assert large.infidelity == pytest.approx(small.infidelity, rel=0.01)
