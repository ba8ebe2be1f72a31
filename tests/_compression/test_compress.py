import dataclasses
import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from qiskit import qasm2, quantum_info
from references import points, slopes, table
from scipy import stats
from settings import precision

import pl_upsample as pu
from pl_upsample._compression import resolution
from pl_upsample._compression.methods.table import planning as compression

FAMILIES = {"normal": (pu.Normal, stats.norm, 8.0), "laplace": (pu.Laplace, stats.laplace, 16.0)}


@functools.cache
def plan_for(family, n, infidelity):
    ours, _, width = FAMILIES[family]
    return pu.compress(ours(0, 1), pu.Grid(n, 0.0, width), infidelity=infidelity)


def circuit_of(plan, measure=qp.state, device="lightning.qubit"):
    @qp.qnode(qp.device(device, wires=plan.n_qubits))
    def circuit(angles):
        pu.CompressedStatePrep(angles, plan, range(plan.n_qubits))
        return measure()

    return circuit


def true_infidelity(plan, p, angles=None):
    state = np.asarray(circuit_of(plan)(plan.angles if angles is None else angles)).real
    return 1 - (state @ np.sqrt(p / p.sum())) ** 2


def assert_honest(plan, p, request):
    n = plan.n_qubits
    gates = [
        gate.name for gate in pu.CompressedStatePrep(plan.angles, plan, range(n)).decomposition()
    ]
    assert set(gates) <= {"RY", "CNOT"}
    assert gates.count("CNOT") == plan.cnots <= 2**n - n - 1
    assert true_infidelity(plan, p) == pytest.approx(plan.infidelity, abs=1e-13)
    assert plan.infidelity <= request
    assert not plan.estimated


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "n", "infidelity", "most"),
    [
        (family, n, infidelity, most)
        for family, n, row in [
            ("normal", 8, (6, 28, 51, 67)),
            ("normal", 12, (10, 28, 16, 100)),  # 16 is within 20% of the README's 14
            ("laplace", 12, (8, 12, 22, 60)),
        ]
        for infidelity, most in zip((1e-2, 1e-3, 1e-4, 1e-6), row, strict=True)
    ],
)
def test_fewer_cnots_than_the_best_known(family, n, infidelity, most):
    plan, (ours, theirs, width) = plan_for(family, n, infidelity), FAMILIES[family]
    grid = pu.Grid(n, 0.0, width)
    assert_honest(plan, table(theirs(), grid, 4), infidelity)
    assert plan.cnots <= most
    if infidelity == 1e-6:  # here, so that the plan is made once
        x = points(n, 0.0, width)
        observables = np.stack([x, x**2, np.cos(x), np.exp(-((x - 0.5) ** 2))])
        expected = slopes(lambda t: observables @ table(theirs(*t), grid, 4), [0, 1], 1e-5)
        found = jax.jit(jax.jacfwd(lambda t: plan.angles_for(ours(*t))))(jnp.array([0.0, 1.0]))
        probs = circuit_of(plan, qp.probs)
        found = slopes(lambda t: observables @ probs(plan.angles + np.dot(found, t)), [0, 0], 1e-5)
        assert (abs(found - expected) < 0.01 * abs(expected).max(axis=1, keepdims=True)).all()


RANDOM = np.random.default_rng(0).random(2**12)
PAIR = pu.MultivariateNormal([0, 0.2], [[1, 0.6], [0.6, 1]])


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize(
    ("distribution", "grid", "infidelity"),
    [
        (stats.skewnorm(5), pu.Grid.between(-1, 4, 10), 1e-3),
        (pu.Cauchy(0.3, 1), pu.Grid(11, 0.0, 64.0), 1e-4),
        (pu.LogNormal(0, 0.3), pu.Grid(18, 0.0, 3.0, 1e-6, log=True), 1e-3),
        (pu.Mixture([1, 2], [pu.Normal(-2, 0.5), pu.Normal(1, 1)]), pu.Grid(9, 0.0, 12.0), 1e-3),
        (PAIR, (pu.Grid(6, 0.0, 8.0), pu.Grid(4, 0.0, 8.0, tails="truncate")), 1e-2),
        (PAIR, (pu.Grid(6, 0.0, 8.0), pu.Grid(7, 0.0, 8.0)), 1e-5),
        ((pu.Normal(0, 1), pu.Binomial(7, 0.3)), (pu.Grid(6, 0.0, 8.0), pu.Grid.integers(3)), 1e-3),
        (pu.Normal(0, 1), pu.Grid(6, 0.0, 8.0), 1e-14),
    ],
)
@pytest.mark.slow
def test_any_distribution(distribution, grid, infidelity):
    plan = pu.compress(distribution, grid, infidelity=infidelity)
    assert_honest(plan, np.asarray(pu.probabilities(distribution, grid)), infidelity)


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize(
    ("weights", "infidelity"),
    [([3], 0.1), ([1, 2, 0, 4, 5], 1e-9), (RANDOM, 1e-3), (1.0 * (RANDOM[:256] > 0.98), 1e-6)],
)
def test_any_table(weights, infidelity):
    plan = pu.compress(weights, infidelity=infidelity)
    assert_honest(plan, np.pad(weights, (0, 2**plan.n_qubits - len(weights))), infidelity)


def test_plans_repeat_and_can_be_pickled():
    first = plan_for("normal", 8, 1e-2)
    assert_allclose(first.angles_for(pu.Normal(0, 1)), first.angles, atol=1e-3)
    for other in (plan_for.__wrapped__("normal", 8, 1e-2), pickle.loads(pickle.dumps(first))):
        assert other._layout == first._layout
        assert other.angles.tolist() == first.angles.tolist()


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize(
    ("distribution", "grid", "n_sampled", "infidelity"),
    [
        (pu.Normal(0.3, 1), pu.Grid(24, 0.0, 8.0, 1e-8), 9, 1e-4),
        (pu.Laplace(0.3, 1), pu.Grid(20, 0.0, 16.0), 10, 1e-4),
        (pu.Normal(0.3, 1), pu.Grid(20, 0.0, 8.0), 7, 1e-4),  # mostly the unseen part
    ],
)
@pytest.mark.slow
def test_the_estimate_matches_the_exact_value(
    distribution, grid, n_sampled, infidelity, monkeypatch
):
    """With far fewer samples than it really takes, which is harder."""
    monkeypatch.setattr(resolution, "EXACT_QUBITS", 0)
    monkeypatch.setattr(resolution, "SAMPLED_QUBITS", n_sampled)
    for name in ("SAMPLED_QUBITS", "_WORKING_QUBITS"):
        monkeypatch.setattr(compression, name, n_sampled)
    plan = pu.compress(distribution, grid, infidelity=infidelity, trainable=False)
    assert plan.estimated
    exact = true_infidelity(plan, np.asarray(pu.probabilities(distribution, grid)))
    assert plan.infidelity == pytest.approx(exact, rel=0.01)


@pytest.fixture
def _one_search(monkeypatch):
    """Require every search to be asked the same, and run only the first.

    A change in the last bit of its table can lead a search to another layout.
    """
    search, first = compression.cheapest, {}

    def cheapest(target, bits, table, allowed, *options):
        if not first:
            part = search(target, bits, table, allowed, *options)
            first.update(table=table, allowed=allowed, part=part)
        assert_allclose(table, first["table"], rtol=0, atol=1e-15)
        assert allowed == pytest.approx(first["allowed"], rel=1e-12, abs=0)
        return dataclasses.replace(first["part"], qubits=target.qubits)

    monkeypatch.setattr(compression, "cheapest", cheapest)


@pytest.mark.usefixtures("_little_effort", "_one_search")
@pytest.mark.slow
def test_40_and_64_qubits():
    normal, grids = pu.Normal(0.3, 1), [pu.Grid(n, 0.0, 8.0) for n in (20, 40, 64)]
    small, *large = (pu.compress(normal, grid, infidelity=1e-4) for grid in grids)
    for plan in large:
        assert plan.estimated
        assert plan.cnots <= small.cnots <= 16  # within 20% of the README's 14
        assert plan.infidelity == pytest.approx(small.infidelity, rel=1e-3)

    @qp.qnode(qp.device("default.tensor", wires=40, method="mps"))
    def circuit():
        pu.CompressedStatePrep(large[0].angles, large[0], range(40))
        return [qp.expval(qp.Z(w)) for w in range(3)] + [qp.expval(qp.X(39))]

    edges = np.linspace(-4, 4, 9) + 8 * np.arange(-1, 2)[:, None]
    cells = np.diff(stats.norm.cdf(edges, 0.3)).sum(axis=0)
    expected = [cells @ (1 - 2 * (np.arange(8) >> bit & 1)) for bit in (2, 1, 0)]
    # An infidelity of 1e-4 moves such an expectation by at most 0.02.
    assert_allclose(circuit(), [*expected, 1], atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("family", FAMILIES)
def test_nearby_parameters_under_jit_grad_and_vmap(family, x64):
    """The Laplace plan here is a Walsh circuit, and the normal's comes from the search."""
    plan, (ours, theirs, width) = plan_for(family, 12, 1e-4), FAMILIES[family]
    grid, moved = pu.Grid(12, 0.0, width), np.array([0.0, 0.03])
    with precision(x64):
        angles = np.array(
            jax.jit(jax.vmap(lambda mu: plan.angles_for(ours(mu, 1 + mu))))(moved), float
        )
        reported = float(plan.infidelity_for(ours(0.03, 1.03)))
        slope = np.array(
            jax.jit(jax.grad(lambda mu: plan.angles_for(ours(mu, 1.0)) @ plan.angles))(0.03)
        )
    p = table(theirs(0.03, 1.03), grid, 4)
    assert true_infidelity(plan, p, angles[1]) == pytest.approx(reported, rel=1e-3)
    assert reported < true_infidelity(plan, p) / 3
    if x64:
        along = jax.jit(lambda t: plan.angles_for(ours(t[0], 1.0)) @ plan.angles)
        assert slope == pytest.approx(slopes(along, [0.03], 3e-4)[0], rel=1e-5)


def test_the_export_gives_the_same_probabilities_in_qiskit():
    plan = plan_for("normal", 8, 1e-2)
    text = qp.to_openqasm(circuit_of(plan, qp.probs), wires=qp.wires.Wires(range(8)))(plan.angles)
    circuit = qasm2.loads(text).remove_final_measurements(inplace=False)
    assert circuit.count_ops()["cx"] == plan.cnots
    found = quantum_info.Statevector(circuit.reverse_bits()).probabilities()
    assert_allclose(found, circuit_of(plan, qp.probs)(plan.angles), atol=1e-14)


@pytest.mark.usefixtures("_little_effort")
def test_a_request_that_cannot_be_met_reports_the_best(monkeypatch):
    monkeypatch.setattr(pu._base.limits, "MAX_GATE_QUBITS", 6)
    with pytest.raises(ValueError, match=r"cannot be met: the best reached is 0.0003, with a core"):
        pu.compress(pu.Normal(0, 1), pu.Grid(8, 0.0, 8.0), infidelity=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pu.compress([1, 2], infidelity=0), "infidelity must lie between 0 and 1"),
        (lambda: pu.compress([1, -2], infidelity=0.1), "not negative"),
        (lambda: pu.compress([1, 2, 3], pu.Grid.integers(1), infidelity=0.1), "no larger"),
        (lambda: pu.compress(pu.Normal([0, 1], 1), pu.Grid(4, 0, 9), infidelity=0.1), "a batch"),
        (lambda: pu.compress(pu.Binomial(9, 0.5), pu.Grid.integers(40), infidelity=0.1), "at most"),
        (lambda: pu.CompressedStatePrep([0.0], plan_for("normal", 8, 1e-2), range(8)), "shape"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_traced_parameters_are_sent_to_angles_for():
    with pytest.raises(TypeError, match="angles_for"):
        jax.grad(
            lambda mu: pu.compress(pu.Normal(mu, 1), pu.Grid(4, 0, 9), infidelity=0.1).angles[0]
        )(0.0)
