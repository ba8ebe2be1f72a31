"""PennyLane's and Torch's optimisers train mu and sigma through a circuit."""

import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest
import torch
from numpy.testing import assert_allclose
from references import slopes, table
from scipy import stats

import pl_upsample as pu

GRID, WIRES = pu.Grid(4, 0.0, 14.0), range(4)
TRUTH = table(stats.norm(0.8, 1.3), GRID, 3)
DEVICE = qp.device("default.qubit", wires=5)


@qp.qnode(DEVICE)
def loaded(mu, sigma):
    pu.DistributionStatePrep(pu.Normal(mu, sigma), GRID, WIRES)
    return qp.probs(WIRES)


@qp.qnode(DEVICE)
def infidelity(at):
    pu.DistributionStatePrep(pu.Normal(at[0], at[1]), GRID, WIRES)
    return qp.expval(qp.Hermitian(np.eye(16) - np.sqrt(np.outer(TRUTH, TRUTH)), WIRES))


def test_adam():
    optimiser, at = qp.AdamOptimizer(0.1, beta1=0.5), qp.numpy.array([0.0, 1.0])
    for _ in range(50):
        at = optimiser.step(lambda at: -TRUTH @ qp.numpy.log(loaded(*at)), at)
    assert_allclose(at, [0.8, 1.3], atol=0.01)


@pytest.mark.parametrize(
    "metric",
    [qp.adjoint_metric_tensor(infidelity), qp.metric_tensor(infidelity, approx=None, aux_wire=4)],
    ids=["adjoint", "hadamard tests"],
)
def test_the_metric_of_a_normal(metric):
    assert_allclose(metric(qp.numpy.array([0.3, 1.2])), np.diag([1 / 4, 1 / 2]) / 1.44, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "steps", "stepsize"),
    [({"metric_tensor_fn": qp.adjoint_metric_tensor(infidelity)}, 5, 0.5), ({}, 25, 1.0)],
    ids=["exact metric", "block-diagonal"],
)
@pytest.mark.slow
def test_natural_gradient(options, steps, stepsize):
    optimiser, at = qp.QNGOptimizer(stepsize), qp.numpy.array([0.0, 1.0])
    for _ in range(steps):
        at = optimiser.step(infidelity, at, **options)
    assert_allclose(at, [0.8, 1.3], atol=0.01)


@pytest.mark.parametrize("lightning", [False, True])
def test_torch_optim(lightning):
    circuit = loaded.update(device=qp.device("lightning.qubit", wires=4)) if lightning else loaded
    circuit = pu.state_shift(circuit) if lightning else circuit
    mu, log_sigma = (torch.zeros((), requires_grad=True, dtype=torch.float64) for _ in range(2))
    optimiser = torch.optim.LBFGS([mu, log_sigma], line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        value = -torch.tensor(TRUTH) @ circuit(mu, log_sigma.exp()).log()
        value.backward()
        return value

    optimiser.step(loss)
    assert_allclose([mu.item(), log_sigma.exp().item()], [0.8, 1.3], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda qnode: qnode, pu.state_shift], ids=["own", "state_shift"])
def test_a_network_that_gives_a_batch_of_parameters_to_a_torch_layer(wrap):
    @wrap
    @qp.qnode(DEVICE)
    def circuit(inputs, turn):
        pu.DistributionStatePrep(pu.Normal(inputs[:, 0], inputs[:, 1].exp()), GRID, WIRES)
        qp.RY(turn, 3)
        return qp.probs(WIRES)

    network, features = torch.nn.Linear(1, 2), torch.tensor([[-1.0], [0.0], [1.0]])
    for each in network.parameters():
        torch.nn.init.zeros_(each)
    layer = qp.qnn.TorchLayer(circuit, {"turn": ()}, {"turn": torch.tensor(0.1)})
    model = torch.nn.Sequential(network, layer)
    wanted = [table(stats.norm(x + 0.5, np.exp(0.2 * x + 0.1)), GRID, 3) for x in (-1, 0, 1)]
    wanted = torch.tensor(np.sqrt(wanted), dtype=torch.float32)
    optimiser = torch.optim.LBFGS(model.parameters(), line_search_fn="strong_wolfe", max_iter=15)

    def loss():
        optimiser.zero_grad()
        value = ((model(features) - wanted**2) ** 2).sum()
        value.backward()
        return value

    optimiser.step(loss)
    found = torch.cat([each.detach().ravel() for each in model.parameters()])
    assert_allclose(found, [1, 0.2, 0.5, 0.1, 0], atol=0.02)
    with torch.no_grad():
        assert_allclose(model(features), wanted**2, atol=0.005)


@pytest.mark.slow
def test_a_batch_sharded_over_two_processes_gives_the_same_gradient():
    script = Path(__file__).parents[2] / "demos" / "distributed.py"
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    commands = [[sys.executable, script, "--address", address, "--rank", str(r)] for r in (0, 1)]
    processes = [subprocess.Popen(each, stdout=subprocess.PIPE, text=True) for each in commands]
    try:
        outputs = [each.communicate(timeout=200)[0].splitlines()[-1] for each in processes]
    finally:
        for each in processes:
            each.kill()
    grid, x = pu.Grid(6, 0.0, 16.0), np.linspace(-1, 1, 8)

    def loss(at):
        tables = np.array([table(stats.norm(at[0] * each, at[1]), grid, 3) for each in x])
        return np.mean((tables @ np.asarray(grid.points) ** 2 - (1 + x * x)) ** 2)

    for rank, output in enumerate(outputs):
        label, numbers = output.split(": gradient ")
        assert label == f"process {rank} of 2, with 4 of 8 rows"
        assert_allclose([*map(float, numbers.split())], slopes(loss, [0.5, 1.2]), atol=1e-8)
