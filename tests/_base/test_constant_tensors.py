"""Constant Torch tensors give Torch results, and give way to the parameters of other libraries."""

import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
import torch
from numpy.testing import assert_allclose
from settings import precision

import pl_upsample as pu

GRID = pu.Grid.between(-3, 4, 3)
X = np.arange(-3, 5)
AT = (0.25, 1.125)  # exact in float32


def normal(mu, sigma):
    weights = np.exp(-(((X - mu) / sigma) ** 2) / 2)
    return weights / weights.sum()


def circuit(load, device="default.qubit", **options):
    @qp.qnode(qp.device(device, wires=3), **options)
    def run(t):
        load(t)
        return qp.probs()

    return run


def load_normal(t):
    pu.DistributionStatePrep(pu.Normal(t[0], t[1]), GRID, range(3))


def with_plan(t):
    plan = pu.compress(pu.Normal(t[0], t[1]), GRID, infidelity=0.05)
    return plan.angles_for(pu.Normal(t[0], t[1]))


def conditional(t):
    child = pu.Conditional(lambda z, s: pu.Normal(z / 9, s), on=0, params=(t[1],))
    return pu.probabilities((pu.Normal(0, 1), child), (GRID, pu.Grid.between(t[0] - 4, 4, 3)))


CALLS = {
    "probabilities": lambda t: pu.probabilities(pu.Normal(t[0], t[1]), GRID),
    "angles": lambda t: pu.angles(pu.Density(lambda x, t: -((x - t[0]) ** 2) / t[1], t), GRID),
    "amplitudes": lambda t: pu.amplitudes(
        pu.Wavefunction(lambda x, k: jnp.exp(1j * k * x - x**2 / 2), t[0]), GRID
    ),
    "mixture": lambda t: pu.probabilities(pu.Mixture([t[0], 1], [pu.Normal(0, 1)] * 2), GRID),
    "conditional": conditional,
    "table": lambda t: pu.angles_from_probabilities(t),
    "from angles": lambda t: pu.probabilities_from_angles([t[0], 1, t[1]]),
    "points": lambda t: pu.Grid(3, t[0], 8).points,
    "between": lambda t: pu.Grid.between(t[0], t[1], 3, log=True).points,
    "shifted": lambda t: pu.probabilities(
        pu.Normal(t[0], 1), pu.Grid(3, 0, 8).shifted(jax.random.key(0))
    ),
    "around": lambda t: pu.probabilities(
        d := pu.Normal(t[0], 1), pu.Grid.around(d, 4, width=8 * t[1])
    ),
    "covering": lambda t: pu.probabilities(d := pu.Normal(t[0], 1), pu.Grid.covering(d, 4)),
    "plan": with_plan,
    "expectation": lambda t: pu.expectation(jnp.sin, pu.Normal(t[0], t[1]), GRID),
    "loader": circuit(load_normal),
    "lightning": circuit(load_normal, "lightning.qubit"),
    "state_shift": pu.state_shift(circuit(load_normal, "lightning.qubit")),
    "heralded": circuit(lambda t: pu.HeraldedStatePrep(t, [0, 1])),
    "payoff": circuit(lambda t: pu.PayoffRotation([t[0], 0.5], 0, 1)),
    "upsampling": circuit(lambda t: pu.UpsamplingStatePrep(pu.heralded_angles(t), [0, 1])),
}


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize("name", CALLS)
def test_torch_in_gives_torch_out(name):
    found = CALLS[name](torch.tensor(AT))
    assert torch.is_tensor(found)
    assert_allclose(found, CALLS[name](np.array(AT)), atol=1e-6)


@pytest.mark.parametrize(
    ("given", "result"),
    [(torch.float32,) * 2, (torch.float64,) * 2, (torch.int64, torch.float32)],
    ids=str,
)
def test_the_result_has_the_precision_of_the_tensors(given, result):
    one = torch.ones((), dtype=given)
    found = pu.probabilities(pu.Normal(one, 1), GRID)
    assert found.dtype == result
    assert_allclose(found, normal(1, 1), rtol=50 * torch.finfo(result).eps)


def test_torchs_own_distribution_gives_a_tensor():
    found = pu.probabilities(torch.distributions.Normal(*AT), GRID)
    assert_allclose(found.numpy(), normal(*AT), rtol=1e-6)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("wrap", [lambda qnode: qnode, pu.state_shift], ids=["own", "state_shift"])
def test_a_frozen_layer_gives_what_it_gave_before(wrap, x64):
    @qp.qnode(qp.device("default.qubit"))
    def run(inputs, sigma):
        pu.DistributionStatePrep(pu.Normal(inputs[..., 0], sigma), GRID, range(3))
        return qp.probs(range(3))

    layer = qp.qnn.TorchLayer(wrap(run), {"sigma": ()}, {"sigma": torch.tensor(AT[1])})
    with precision(x64=x64):
        found = layer.requires_grad_(False)(torch.tensor([[0.25], [0.5]]))
    assert found.dtype == torch.float32
    assert_allclose(found, [normal(0.25, AT[1]), normal(0.5, AT[1])], atol=1e-6)


def test_beside_jax_parameters_the_result_is_jaxs():
    sigma = torch.tensor(AT[1])
    fixed = pu.Normal(torch.tensor(AT[0]), sigma)

    def table(mu):
        return pu.probabilities(pu.Normal(mu, sigma), GRID)

    for found in (
        table(jnp.array(AT[0])),
        jax.jit(table)(AT[0]),
        circuit(load_normal)([jnp.array(AT[0]), sigma]),
        jax.jit(lambda each: pu.probabilities(each, GRID))(fixed),
        jax.grad(lambda weights: weights @ pu.probabilities(fixed, GRID))(jnp.ones(8)),
    ):
        assert isinstance(found, jax.Array)
        assert_allclose(found, normal(*AT), rtol=1e-12)


BUILT = {
    "loader": load_normal,
    "from angles": lambda t: pu.UpsamplingStatePrep(pu.angles(pu.Normal(*t), GRID), range(3)),
    "nested": qp.adjoint(qp.adjoint(load_normal)),
}


@pytest.mark.parametrize("name", BUILT)
@pytest.mark.parametrize("gate_first", [False, True])
def test_a_constant_loader_goes_with_the_gates_of_any_library(name, gate_first):
    @qp.qnode(qp.device("default.qubit"))
    def run(angle):
        if gate_first:
            qp.RY(angle, 3)
        BUILT[name](torch.tensor(AT))
        if not gate_first:
            qp.RY(angle, 3)
        return qp.expval(qp.Z(0) @ qp.Z(3))

    z = normal(*AT) @ np.repeat([1, -1], 4)
    assert isinstance(value := run(jnp.array(0.4)), jax.Array)
    assert value == pytest.approx(z * np.cos(0.4), abs=1e-6)
    angle = torch.tensor(0.4, requires_grad=True)
    for slope in (
        jax.grad(run)(0.4),
        qp.grad(run)(qp.numpy.array(0.4)),
        torch.autograd.grad(run(angle), angle)[0],
    ):
        assert float(slope) == pytest.approx(-z * np.sin(0.4), abs=1e-6)


def test_a_constant_is_copied_and_is_pickled_without_torch():
    means = torch.tensor(AT)
    distribution = pu.Normal(means, means[1])
    means += 1
    expected = [normal(mu, AT[1]) for mu in AT]
    assert_allclose(pu.probabilities(copy.deepcopy(distribution), GRID).numpy(), expected, 1e-6)
    stored = pickle.dumps(distribution)
    assert b"torch" not in stored
    assert b"constants" not in stored
    assert_allclose(pu.probabilities(pickle.loads(stored), GRID), expected, 1e-12)
    assert repr(distribution) == "Normal(mu=[0.25, 1.125], sigma=1.125)"
