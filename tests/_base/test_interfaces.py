"""Torch and autograd differentiate what JAX does, to the same numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
import torch
from numpy.testing import assert_allclose
from references import slopes, table
from scipy import stats
from settings import precision

import pl_upsample as pu

GRID = pu.Grid(3, 0.0, 8.0)
CUT = pu.Grid.between(-3, 4, 3)
AT = np.array([0.3, 1.1])
# No more angles than the state's 7 freedoms, as redundant ones magnify rounding.
PLAN = pu.compress(pu.Normal(0.3, 1.1), GRID, infidelity=1e-2)


def torch_jacobian(function, at):
    return torch.autograd.functional.jacobian(function, torch.tensor(at)).numpy()


def autograd_jacobian(function, at):
    return qp.jacobian(function)(qp.numpy.array(at))


both = pytest.mark.parametrize(
    "jacobian", [torch_jacobian, autograd_jacobian], ids=["torch", "autograd"]
)


def assert_like_jax(jacobian, function, at=AT):
    expected = jax.jacfwd(function)(jnp.array(at))
    assert abs(expected).max() > 1e-3
    assert_allclose(jacobian(function, at), expected, rtol=0, atol=1e-12)


FUNCTIONS = {
    "normal": lambda t: pu.probabilities(pu.Normal(t[0], t[1]), GRID),
    "laplace": lambda t: pu.angles(pu.Laplace(t[0], t[1]), GRID),
    "cauchy": lambda t: pu.probabilities(pu.Cauchy(t[0], t[1] / 4), pu.Grid(5, 0.0, 16.0)),
    "student": lambda t: pu.probabilities(pu.StudentT(9 * t[1], t[0], 1), CUT),
    "lognormal": lambda t: pu.probabilities(pu.LogNormal(*t), pu.Grid(3, 0.0, 8.0, log=True)),
    "binomial": lambda t: pu.angles(pu.Binomial(3, t[0]), pu.Grid.integers(2)),
    "mixture": lambda t: pu.probabilities(
        pu.Mixture([t[0], 1], [pu.Normal(t[1], 1), pu.Laplace(0.1, 0.7)]), CUT
    ),
    "density": lambda t: pu.probabilities(
        pu.Density(lambda x, p: -p["a"] * (x - p["b"][0]) ** 2, {"a": t[1], "b": t}), CUT
    ),
    "multivariate": lambda t: pu.probabilities(
        pu.MultivariateNormal([t[0], 0], [[t[1], t[0]], [t[0], 1]]), (CUT, CUT)
    ),
    "product": lambda t: pu.angles((pu.Normal(t[0], 1), pu.Normal(0, t[1])), (CUT, CUT)),
    "batch": lambda t: pu.probabilities(pu.Normal(t, t[1]), CUT),
    "grid": lambda t: pu.probabilities(pu.Normal(0, 1), pu.Grid(3, t[0], 7 + t[1], t[0] / 9)),
    "between": lambda t: pu.Grid.between(t[0], 3 * t[1], 2, log=True).points,
    "table": lambda t: pu.angles_from_probabilities([t[0], 1, t[1]]),
    "heralded": lambda t: pu.heralded_angles(t),
    "from angles": lambda t: pu.probabilities_from_angles([t[0], 1, t[1]]),
    "plan": lambda t: PLAN.angles_for(pu.Normal(t[0], t[1])),
    "expectation": lambda t: pu.expectation(jnp.sin, pu.Normal(t[0], t[1]), GRID),
    "expectation on lightning": lambda t: pu.expectation(
        jnp.sin, pu.Normal(t[0], 1), pu.Grid(3, 0.0, 7 + t[1]), device="lightning.qubit"
    ),
}


@both
@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions(name, jacobian):
    assert_like_jax(jacobian, FUNCTIONS[name])


def circuit_of(t):
    pu.DistributionStatePrep(pu.Normal(t[0], t[1]), GRID, range(3))
    qp.RY(t[0], 1)
    qp.CNOT([1, 0])
    return qp.expval(qp.Z(0) @ qp.X(2))


@both
@pytest.mark.usefixtures("_torch_in_float64")
@pytest.mark.parametrize("shift", [False, True], ids=["own", "state_shift"])
@pytest.mark.parametrize(
    ("device", "method"),
    [
        ("default.qubit", "backprop"),
        ("default.qubit", "parameter-shift"),
        ("lightning.qubit", "adjoint"),
    ],
)
def test_circuits(device, method, shift, jacobian):
    circuit = qp.QNode(circuit_of, qp.device(device, wires=3), diff_method=method)
    expected = jax.grad(qp.QNode(circuit_of, qp.device("default.qubit")))(jnp.array(AT))
    assert_allclose(
        jacobian(pu.state_shift(circuit) if shift else circuit, AT), expected, rtol=0, atol=1e-12
    )


def everywhere(t):
    """Every template, as the second gate, inverted or controlled, and with a batch."""
    qp.Hadamard(3)
    pu.DistributionStatePrep(pu.Normal(t, t[1]), GRID, range(3))
    qp.ctrl(pu.HeraldedStatePrep([t[0], 1, t[1]], [2, 0, 1]), 3)
    pu.PayoffRotation([t[0], 0.5], 1, 3)
    qp.adjoint(pu.UpsamplingStatePrep(pu.angles(pu.Normal(0, t[1]), GRID), [3, 1, 0]))
    qp.adjoint(pu.DistributionStatePrep(pu.Normal(0, 1), GRID, range(3)))
    pu.CompressedStatePrep(PLAN.angles_for(pu.Normal(t[0], t[1])), PLAN, range(3))
    return qp.probs([0, 3])


@pytest.mark.slow
@both
def test_templates_anywhere(jacobian):
    assert_like_jax(jacobian, qp.QNode(everywhere, qp.device("default.qubit")))


@pytest.mark.slow
@both
def test_state_shift_takes_2k_plus_1_circuits_and_the_right_closures(jacobian):
    device = qp.device("lightning.qubit", wires=4)

    @pu.state_shift
    @qp.qnode(device)
    def circuit(t):
        for i in range(2):
            density = pu.Density(lambda x, mu: -((x - mu - i) ** 2) / 2, t[i])  # noqa: B023
            pu.DistributionStatePrep(density, pu.Grid.between(-1.5, 3.5, 2), [2 * i, 2 * i + 1])
        return qp.expval(qp.Z(0) @ qp.X(2))

    with qp.Tracker(device) as tracker:
        jacobian(circuit, AT)
    assert tracker.totals["executions"] == 5
    assert_like_jax(jacobian, circuit)


def second_moment(t):
    return (pu.probabilities(pu.Normal(t[0], t[1]), GRID) ** 2).sum()


@pytest.mark.parametrize(
    "function", [second_moment, qp.QNode(circuit_of, qp.device("default.qubit"))]
)
@pytest.mark.slow
def test_second_derivatives(function):
    expected = jax.hessian(function)(jnp.array(AT))
    assert_allclose(torch.autograd.functional.hessian(function, torch.tensor(AT)), expected, 1e-10)
    assert_allclose(qp.jacobian(qp.grad(function))(qp.numpy.array(AT)), expected, 1e-10)


def test_second_derivatives_are_refused_where_they_are_not_known():
    shifted = pu.state_shift(qp.QNode(circuit_of, qp.device("lightning.qubit", wires=3)))

    def torchs(t):
        return pu.probabilities(torch.distributions.Normal(t[0], t[1]), CUT)[3]

    for function in (shifted, torchs):
        with pytest.raises(ValueError, match="first derivatives only"):
            torch.autograd.functional.hessian(function, torch.tensor(AT))
    with pytest.raises(ValueError, match="first derivatives only"):
        qp.jacobian(qp.grad(shifted))(qp.numpy.array(AT))


@pytest.mark.parametrize("trained", [True, False])
@pytest.mark.slow
def test_float64_keeps_its_digits_while_jax_is_in_float32(trained):
    mu = torch.tensor(0.3, dtype=torch.float64, requires_grad=trained)
    with precision(x64=False):
        mixture = pu.Mixture([1, 1], [stats.norm(0.3), pu.Normal(mu, 1)])

        @pu.state_shift
        @qp.qnode(qp.device("lightning.qubit", wires=3))
        def circuit():
            pu.DistributionStatePrep(mixture, GRID, range(3))
            return qp.probs()

        found = [pu.probabilities(mixture, GRID), circuit()]
        assert jnp.ones(1).dtype == np.float32
    for each in found:
        assert_allclose(each.detach(), table(stats.norm(0.3), GRID, 3), rtol=1e-12)


def test_which_library_the_result_belongs_to():
    def table_for(mu):
        return pu.probabilities(pu.Normal(mu, 1), GRID)

    assert table_for(torch.tensor(0.3, requires_grad=True)).dtype == torch.float32
    with torch.no_grad():
        assert torch.is_tensor(table_for(torch.tensor(0.3)))
    assert table_for(qp.numpy.array(0.3)).requires_grad
    assert torch.is_tensor(table_for(torch.tensor(0.3)))
    assert isinstance(table_for(qp.numpy.array(0.3, requires_grad=False)), jax.Array)


@pytest.mark.parametrize("constant", [torch.tensor(1.0), qp.numpy.array(1.0)], ids=["torch", "qp"])
def test_jax_differentiates_past_tensors_that_nothing_else_does(constant):
    mean = jax.grad(lambda mu: pu.probabilities(pu.Normal(mu, constant), GRID) @ GRID.points)
    assert jax.jit(mean)(0.3) == pytest.approx(0.987, abs=1e-3)


def test_what_cannot_be_differentiated_is_refused():
    mu = torch.tensor(0.3, requires_grad=True)
    with pytest.raises(TypeError, match="by one library"):
        jax.grad(lambda sigma: pu.probabilities(pu.Normal(mu, sigma), GRID)[0])(1.0)
    with pytest.raises(TypeError, match="Pass the tensor in params"):
        pu.probabilities(pu.Density(lambda x: -((x - mu) ** 2)), CUT)
    with pytest.raises(TypeError, match=r"payoff must be written in JAX.*PayoffRotation"):
        pu.expectation(lambda x: x - mu, pu.Normal(0, 1), GRID)
    with pytest.raises(ValueError, match="gradient would be zero"):
        pu.Grid.around(pu.Normal(mu, 1), 3)
    with pytest.raises(ValueError, match="sigma must be positive"):
        pu.Normal(0, -mu)
    with pytest.raises(TypeError, match="estimate must have known values"):
        qp.grad(lambda t: pu.estimate(jnp.sin, pu.Normal(t, 1), GRID, epsilon=1).value, 0)(0.3)


def test_functions_without_gradients_take_trained_parameters():
    trained = pu.Normal(torch.tensor(0.3, requires_grad=True, dtype=torch.float64), 1.1)
    assert_allclose(pu.compress(trained, GRID, infidelity=1e-2).angles, PLAN.angles)
    assert pu.estimate(lambda x: x, trained, GRID, epsilon=0.2, seed=0).value == pytest.approx(
        0.3, abs=0.2
    )
    counts = torch.tensor(table(stats.norm(0.5), GRID, 3))
    assert pu.fit(trained, None, GRID, histogram=counts).distribution.mu == pytest.approx(0.5, 1e-3)
    assert pu.plot(trained, GRID).get_legend_handles_labels()[1] == ["Normal(mu=0.3, sigma=1.1)"]


D = torch.distributions
LINE, X = pu.Grid.between(-3.5, 4.25, 5), np.arange(-14, 18) / 4
TORCHS = {
    "normal": (lambda t: D.Normal(*t), lambda t: stats.norm(*t).pdf),
    "student": (lambda t: D.StudentT(3 * t[1], t[0], 1), lambda t: stats.t(3 * t[1], t[0]).pdf),
    "exponential": (lambda t: D.Exponential(t[1]), lambda t: stats.expon(0, 1 / t[1]).pdf),
    "gamma": (lambda t: D.Gamma(2 + t[0], t[1]), lambda t: stats.gamma(2 + t[0], 0, 1 / t[1]).pdf),
    "beta": (lambda t: D.Beta(1, 2 + t[0]), lambda t: stats.beta(1, 2 + t[0]).pdf),
    "lognormal": (lambda t: D.LogNormal(*t), lambda t: stats.lognorm(t[1], 0, np.exp(t[0])).pdf),
    "pareto": (lambda t: D.Pareto(1, t[1]), lambda t: stats.pareto(t[1]).pdf),
    "weibull": (lambda t: D.Weibull(t[1], 1), lambda t: stats.expon(0, t[1]).pdf),
    "gumbel": (lambda t: D.Gumbel(*t), lambda t: stats.gumbel_r(*t).pdf),
    "von mises": (
        lambda t: D.VonMises(*t),
        lambda t: lambda x: stats.vonmises.pdf(x, t[1], t[0]) * (abs(x) < np.pi),
    ),
    "shifted": (
        lambda t: D.TransformedDistribution(D.Exponential(t[1]), [D.AffineTransform(1, -1)]),
        lambda t: lambda x: stats.expon.pdf(1 - x, 0, 1 / t[1]),
    ),
    "mixture": (
        lambda t: D.MixtureSameFamily(D.Categorical(t), D.Gamma(2 + t, t[1])),
        lambda t: lambda x: stats.gamma.pdf(x[:, None], 2 + t, 0, 1 / t[1]) @ t,
    ),
}


@pytest.mark.filterwarnings("ignore::pl_upsample.GridWarning")
@pytest.mark.parametrize("name", TORCHS)
@pytest.mark.slow
def test_torchs_own_distributions(name):
    theirs, reference = TORCHS[name]

    def exact(t):
        return reference(t)(X) / reference(t)(X).sum()

    def found(t):
        return pu.probabilities(theirs(t), LINE)

    assert_allclose(found(torch.tensor(AT)), exact(AT), atol=1e-13)
    assert_allclose(torch_jacobian(found, AT), slopes(exact, AT), atol=1e-9)


@pytest.mark.slow
@pytest.mark.usefixtures("_torch_in_float64")
def test_torchs_distributions_wrapped_in_a_batch_discrete_and_in_circuits():
    def ours(t):
        return pu.Normal(t, t[1])

    def theirs(t):
        return D.Normal(t, t[1])

    @qp.qnode(qp.device("lightning.qubit", wires=3))
    def circuit(t, family):
        pu.DistributionStatePrep(family(t), CUT, range(3))
        return qp.expval(qp.X(0))

    expected = torch_jacobian(lambda t: circuit(t, ours), AT)
    with precision(x64=False):
        for each in (circuit, pu.state_shift(circuit)):
            found = torch_jacobian(lambda t, each=each: each(t, theirs), AT)
            assert_allclose(found, expected, rtol=0, atol=1e-12)
    wrapped = pu.probabilities(theirs(torch.tensor(AT)), GRID)
    assert_allclose(wrapped[0], table(stats.norm(*AT), GRID, 3), rtol=1e-10)
    counts = pu.Grid.integers(5)
    slope = torch_jacobian(
        lambda t: pu.expectation(jnp.square, D.Poisson(t), counts), np.array(2.0)
    )
    assert slope == pytest.approx(5)
