"""Devices that are seeded with a JAX key, which start from it again for every batch."""

import jax
import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from references import table
from scipy import stats

import pl_upsample as pu

COIN = (lambda k: k, pu.Binomial(3, 0.4), pu.Grid.integers(2))
GRID = pu.Grid(3, 0.0, 8.0)
keyed = pytest.mark.parametrize("name", ["default.qubit", "default.mixed"])


@keyed
@pytest.mark.parametrize("make_key", [jax.random.key, jax.random.PRNGKey])
def test_estimate_follows_its_seed_or_else_the_key(name, make_key):
    def run(key, seed=None):
        return pu.estimate(*COIN, epsilon=0.2, seed=seed, device=qp.device(name, seed=key))

    assert run(make_key(0), 1) == run(make_key(5), 1) == run(None, 1) != run(make_key(0), 2)
    assert run(make_key(0)) == run(make_key(0)) != run(make_key(1))


def test_estimate_never_counts_the_same_shots_twice():
    device = qp.device("default.qubit", seed=jax.random.key(0))
    with qp.Tracker(device) as tracker:
        pu.estimate(*COIN, epsilon=0.1, shots=24, confidence=1 - 1e-9, device=device)
    sizes = [resources.num_gates for resources in tracker.history["resources"]]
    results = tracker.history["results"]
    draws = [(size, *np.ravel(shots)[:24]) for size, shots in zip(sizes, results, strict=True)]
    assert len(set(sizes)) < len(sizes)  # some depth was tried again
    assert len(set(draws)) == len(draws)


@pytest.mark.parametrize("key", [0, 1])
@pytest.mark.slow
def test_a_fit_with_shots_is_as_close_as_it_says(key):
    device = qp.device("default.qubit", seed=jax.random.key(key))
    counts = table(stats.norm(0.3, 1.1), GRID, 3)
    result = pu.fit(pu.Normal(0, 1), None, GRID, histogram=counts, device=device, shots=200)
    gap = np.array([result.distribution.mu - 0.3, 2**0.5 * (result.distribution.sigma - 1.1)]) / 1.1
    assert result.converged
    assert np.linalg.norm(gap) < 2 * 0.01  # the tolerance holds one standard error


@keyed
@pytest.mark.parametrize("shots", [None, 20_000])
def test_state_shift_with_a_traced_key(name, shots):
    def value(at, key, wrap=pu.state_shift, shots=shots):
        @wrap
        @qp.qnode(qp.device(name, wires=3, seed=key), shots=shots)
        def circuit():
            pu.DistributionStatePrep(pu.Normal(at[0], 1), GRID, range(3))
            qp.RY(at[1], 0)
            return qp.expval(qp.Z(0))

        return circuit()

    at, slope = np.array([0.3, 0.5]), jax.grad(jax.jit(value))
    first, again, other = (slope(at, jax.random.key(seed)) for seed in (0, 0, 1))
    exact = jax.grad(value)(at, None, lambda qnode: qnode, None)
    assert_allclose(first, exact, atol=0.03 if shots else 1e-12)
    assert (first == again).all()
    assert not shots or (first != other).all()


def test_a_traced_key_is_refused_where_values_must_be_known():
    def run(key):
        return pu.estimate(*COIN, epsilon=0.2, device=qp.device("default.qubit", seed=key)).value

    with pytest.raises(TypeError, match="device must have a known seed"):
        jax.jit(run)(jax.random.key(0))


def test_state_shift_uses_the_qnodes_cache():
    device = qp.device("lightning.qubit", wires=3)

    @pu.state_shift
    @qp.qnode(device, cache={})
    def circuit(mu):
        pu.DistributionStatePrep(pu.Normal(mu, 1), GRID, range(3))
        return qp.expval(qp.Z(0))

    with qp.Tracker(device) as tracker:
        found = [jax.grad(circuit)(mu) for mu in (0.3, 0.3, 0.4)]
    assert tracker.totals["executions"] == 6
    assert found[0] == found[1] != found[2]
