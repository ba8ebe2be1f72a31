"""Variables that depend on earlier ones, loaded exactly."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from jax.scipy.special import ndtr, ndtri
from numpy.testing import assert_allclose
from references import slopes
from scipy import integrate, stats
from simulation import Simulation

import pl_upsample as pu

BIT = pu.Grid.integers(1)
GRIDS = (pu.Grid.between(-2, 2, 2), BIT, pu.Grid.between(0.25, 4, 2, log=True))
X, K, Y = np.linspace(-2, 2, 4), np.arange(2), np.geomspace(0.25, 4, 4)


def model(t):
    """The last entry names its parents in descending order."""
    return (
        pu.Normal(t[0], 1),
        pu.Conditional(lambda x: pu.Binomial(1, ndtr(t[1] * x)), on=0),
        pu.Conditional(lambda k, x: pu.LogNormal(t[2] * x, 0.6 + 0.2 * k), on=(1, 0)),
    )


def reference(t):
    x, k, y = np.meshgrid(X, K, Y, indexing="ij")
    first = stats.norm.pdf(x, t[0]) / stats.norm.pdf(X, t[0]).sum()
    last = stats.norm.pdf(np.log(y), t[2] * x, 0.6 + 0.2 * k)
    middle = stats.bernoulli.pmf(k, stats.norm.cdf(t[1] * x))
    return (first * middle * last / last.sum(axis=-1, keepdims=True)).ravel()


AT = np.array([0.2, 0.7, 0.3])


@pytest.mark.slow
def test_probabilities_and_their_slopes():
    def table(t):
        return pu.probabilities(model(t), GRIDS)

    assert_allclose(table(AT), reference(AT), rtol=1e-12)
    assert_allclose(pu.amplitudes(model(AT), GRIDS) ** 2, reference(AT), rtol=1e-12)
    assert_allclose(jax.jit(jax.jacrev(table))(AT), slopes(reference, AT, 1e-4), atol=1e-8)
    both = np.stack([AT, -AT])
    assert_allclose(table(both.T), [*map(reference, both)], rtol=1e-12)
    assert_allclose(jax.vmap(table)(both), [*map(reference, both)], rtol=1e-12)


def test_the_gates_cost_the_sum_of_their_parts_and_act_as_the_shortcuts_do():
    load = pu.DistributionStatePrep(model(AT), GRIDS, range(5))
    gates = load.decomposition()
    expected = sum(2**k * (2**m - 1) - m for k, m in [(0, 2), (2, 1), (3, 2)])
    assert sum(gate.name == "CNOT" for gate in gates) == expected
    unitary = Simulation.unitary(gates, range(5))
    assert_allclose(unitary[:, 0], np.sqrt(reference(AT)), atol=1e-12)
    assert_allclose(np.ravel(load.state_vector()), unitary[:, 0], atol=1e-12)
    start = np.random.default_rng(0).normal(size=32)
    start /= np.linalg.norm(start)
    for op, matrix in [(load, unitary), (qp.adjoint(load), unitary.T)]:
        tape = qp.tape.QuantumScript([qp.StatePrep(start, range(5)), op], [qp.state()])
        assert_allclose(
            qp.execute([tape], qp.device("default.qubit"))[0], matrix @ start, atol=1e-12
        )


@pytest.mark.parametrize("name", ["lightning.qubit", "reference.qubit"])
@pytest.mark.slow
def test_state_shift_is_exact_after_complex_gates(name):
    """The root takes two circuits, and each block with parents four."""
    device = qp.device(name, wires=6)
    rest = [qp.RX(0.7, 0), qp.CNOT([0, 3]), qp.RX(0.4, 2), qp.CNOT([5, 2]), qp.Hadamard(1)]
    observable = qp.Z(0) @ qp.Y(2) + qp.Z(1) @ qp.Z(3) + qp.Y(0) @ qp.X(4)

    @pu.state_shift
    @qp.qnode(device)
    def circuit(t):
        pu.DistributionStatePrep(pu.Binomial(1, 0.3), BIT, [5])
        pu.DistributionStatePrep(model(t), GRIDS, range(5))
        for gate in rest:
            qp.apply(gate)
        return qp.expval(observable)

    def exact(t):
        unitary = qp.matrix(qp.prod(*rest[::-1]), range(6))
        state = unitary @ np.sqrt(np.kron(reference(t), [0.7, 0.3]))
        return np.vdot(state, qp.matrix(observable, range(6)) @ state).real

    with qp.Tracker(device) as tracker:
        found = jax.grad(circuit)(AT)
    assert_allclose(found, slopes(exact, AT, 1e-4), atol=1e-7)
    if name == "lightning.qubit":
        assert tracker.totals["simulations"] == 1 + 2 + 4 + 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        lambda x: stats.norm(0.1 * np.abs(x), 1),
        lambda x: pu.Normal(0.1 * x if x > 0 else -0.1 * x, 1),
        lambda x: pu.Density(lambda y: -((y - 0.1 * abs(x)) ** 2) / 2),
        lambda x: pu.Mixture([1 + x * x, 1], [pu.Normal(0.1 * abs(x), 1)] * 2),
    ],
    ids=["scipy", "if", "density", "mixture"],
)
def test_any_way_to_write_the_function(function):
    def table():
        return pu.probabilities((pu.Laplace(0, 0.8), pu.Conditional(function, 0)), GRIDS[:1] * 2)

    rows = stats.norm.pdf(X, 0.1 * abs(X)[:, None])
    expected = np.exp(-abs(X) / 0.8)[:, None] * rows / rows.sum(axis=1, keepdims=True)
    assert_allclose(table(), expected.ravel() / expected.sum(), rtol=1e-12)
    assert_allclose(jax.jit(table)(), expected.ravel() / expected.sum(), rtol=1e-12)


def borrower(p, rho):
    return pu.Conditional(
        lambda z: pu.Binomial(1, ndtr((ndtri(p) - rho**0.5 * z) / (1 - rho) ** 0.5)), on=0
    )


def both_default(p):
    def integrand(z):
        return stats.norm.pdf(z) * stats.norm.cdf((stats.norm.ppf(p) - 0.5 * z) / 0.75**0.5) ** 2

    return integrate.quad(integrand, -9, 9, epsabs=1e-13)[0]


@pytest.mark.slow
@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_an_expectation_and_its_slope_agree_with_quadrature(device):
    grids = pu.Grid.between(-7, 7, 5), BIT, BIT

    def joint_default(p):
        portfolio = pu.Normal(0, 1), borrower(p, 0.25), borrower(p, 0.25)
        return pu.expectation(lambda z, a, b: a * b, portfolio, grids, device=device)

    value, slope = jax.value_and_grad(joint_default)(0.1)
    assert value == pytest.approx(both_default(0.1), rel=1e-8)
    assert slope == pytest.approx(slopes(lambda p: both_default(*p), [0.1], 1e-4)[0], rel=1e-6)


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.slow
def test_an_estimate_knows_its_grid_error_and_its_cost(compressed):
    grids = pu.Grid.between(-2, 2, 3), BIT, BIT
    portfolio = pu.Normal(0, 1), borrower(0.2, 0.25), borrower(0.2, 0.25)
    on_grid = pu.probabilities(portfolio, grids)[3::4].sum().item()
    options = {"epsilon": 0.01, "seed": 0, "compressed": compressed}
    found = pu.estimate(lambda z, a, b: a * b, portfolio, grids, **options)
    assert found.interval[0] < on_grid < found.interval[1]
    assert found.grid_error == pytest.approx(on_grid - both_default(0.2), rel=1e-3)
    assert compressed or found.cnots == 4 + 7 + 7 + 32


@pytest.mark.slow
def test_the_grid_error_of_a_continuous_child():
    pair = pu.Normal(0, 1), pu.Conditional(lambda z: pu.Normal(0.6 * z, 0.8), on=0)
    grids = (pu.Grid.between(-2.5, 2.5, 3),) * 2
    on_grid = pu.expectation(lambda x, y: x * y, pair, grids).item()
    found = pu.estimate(lambda x, y: x * y, pair, grids, epsilon=0.5, seed=0)
    assert found.grid_error == pytest.approx(on_grid - 0.6, rel=0.02)


@pytest.mark.parametrize("library", ["torch", "autograd"])
def test_tensors_are_trained_through_params(library):
    def pair(slope):
        child = pu.Conditional(lambda k, s: pu.Binomial(1, 0.1 + s * k), on=0, params=(slope,))
        return pu.Binomial(1, 0.25), child

    @qp.qnode(qp.device("default.qubit"))
    def circuit(slope):
        pu.DistributionStatePrep(pair(slope), (BIT, BIT), range(2))
        return qp.expval(qp.Z(1))

    if library == "autograd":
        slope = qp.numpy.array(0.4)
        assert qp.grad(circuit)(slope) == pytest.approx(-0.5)
    else:
        slope = pytest.importorskip("torch").tensor(0.4, requires_grad=True)
        circuit(slope).backward()
        assert slope.grad.item() == pytest.approx(-0.5)
    closed_over = pu.Binomial(1, 0.25), pu.Conditional(lambda k: pu.Binomial(1, slope), on=0)
    with pytest.raises(TypeError, match="Pass the tensor in params"):
        pu.probabilities(closed_over, (BIT, BIT))


def child(function=lambda x: pu.Normal(x, 1), on=0):
    return pu.probabilities((pu.Normal(0, 1), pu.Conditional(function, on)), GRIDS[:1] * 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        *[
            (lambda on=on: child(on=on), "on must be the index")
            for on in (-1, (), 0.5, (0, 0), True, "0")
        ],
        (lambda: child(on=1), "entry 1 depends on entry 1"),
        (lambda: child(on=7), "entry 1 depends on entry 7"),
        (lambda: child(pu.Normal(0, 1)), "function must map"),
        (lambda: child(lambda: None), "must take 1 values"),
        (lambda: child(lambda x: x), "result of a Conditional's function must be"),
        (lambda: child(lambda x: pu.Wavefunction(jnp.sin)), "not a Wavefunction"),
        (
            lambda: child(lambda x: pu.Normal(8 * x, 0.9)),
            "entry 1 .* parents are -2: grid must hold",
        ),
        (lambda: child(lambda x: pu.Normal(0, 1 - x)), "parents are 2: sigma must be positive"),
        (lambda: pu.probabilities(model(AT)[1], BIT), "in a tuple after its parents"),
        (lambda: pu.fit(model(AT)[1], np.ones(9), BIT), "in a tuple after its parents"),
        (lambda: pu.Grid.covering(model(AT), 3), "grids that you choose"),
        (lambda: pu.probabilities(model(AT), [pu.Grid(14, 0, 9)] * 3), "for entry 1 they have 28"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_bad_row_gives_nan_under_jit():
    assert np.isnan(jax.jit(lambda s: child(lambda x: pu.Normal(0, s - x)).sum())(1.0))


def test_a_badly_suited_grid_gives_a_warning():
    with pytest.warns(pu.GridWarning, match="too coarse"):
        child(lambda x: pu.Normal(x, 0.1))


def test_two_variables_can_be_plotted():
    ax = pu.plot(model(AT)[:2], GRIDS[:2])
    shown = ax.collections[0].get_array().T
    assert_allclose(shown, reference(AT).reshape(4, 2, 4).sum(axis=-1), rtol=1e-12)


def on_a_tensor_network(distribution, grids, wires, observables):
    @qp.qnode(qp.device("default.tensor", wires=len(wires), method="mps", cutoff=1e-12))
    def circuit():
        pu.DistributionStatePrep(distribution, grids, wires)
        return [qp.expval(each) for each in observables]

    return circuit()


@pytest.mark.slow
def test_a_hundred_borrowers():
    p, factor = np.linspace(0.01, 0.2, 100), pu.Grid.between(-5, 5, 4)
    portfolio = pu.Normal(0, 1), *(borrower(each, 0.25) for each in p)
    first, last = (qp.Projector([1], wire) for wire in (0, 103))
    wires = [*range(50, 54), *range(50), *range(54, 104)]  # the factor is near all, in the middle
    found = on_a_tensor_network(
        portfolio, (factor, *[BIT] * 100), wires, [first, last, first @ last]
    )
    both = stats.multivariate_normal(cov=[[1, 0.25], [0.25, 1]]).cdf(stats.norm.ppf(p[[0, -1]]))
    assert_allclose(found, [p[0], p[-1], both], rtol=1e-3)


@pytest.mark.slow
def test_a_path_of_fifty_steps():
    grid, x = pu.Grid.between(-3, 3, 3), np.linspace(-3, 3, 8)
    steps = [pu.Conditional(lambda x: pu.Normal(0.2 + 0.7 * x, 0.6), on=i) for i in range(49)]
    at = {i: qp.Hermitian(np.diag(x), range(3 * i, 3 * i + 3)) for i in (1, 47, 49)}
    found = on_a_tensor_network(
        (pu.Normal(-1, 0.6), *steps), (grid,) * 50, range(150), [at[1], at[49], at[47] @ at[49]]
    )
    start, step = stats.norm.pdf(x, -1, 0.6), stats.norm.pdf(x, 0.2 + 0.7 * x[:, None], 0.6)
    start, step = start / start.sum(), step / step.sum(axis=1, keepdims=True)
    late = start @ np.linalg.matrix_power(step, 47)
    expected = [start @ step @ x, late @ step @ step @ x, late * x @ step @ step @ x]
    assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.slow
def test_state_shift_past_the_size_of_a_table():
    @pu.state_shift
    @qp.qnode(qp.device("default.tensor", wires=28, method="mps"))
    def circuit(p):
        copies = [pu.Conditional(lambda k: pu.Binomial(1, k), on=i) for i in range(26)]
        last = pu.Conditional(lambda k: pu.Binomial(1, p * k), on=26)
        pu.DistributionStatePrep((pu.Binomial(1, 0.3), *copies, last), (BIT,) * 28, range(28))
        return qp.expval(qp.Z(27))

    assert_allclose(jax.value_and_grad(circuit)(0.4), [1 - 2 * 0.3 * 0.4, -2 * 0.3])
