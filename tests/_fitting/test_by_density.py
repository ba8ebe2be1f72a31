"""Joint distributions that are too large for a table."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pl_upsample as pu


def standard(size):
    return pu.MultivariateNormal(np.zeros(size), np.eye(size))


def returns(size, rows, noise=stats.norm):
    """One common factor, in the unit of daily returns: the samples and their Cholesky factor."""
    factor = 0.01 * np.linalg.cholesky(0.5 + 0.5 * np.eye(size))
    return 0.001 + noise.rvs(size=(rows, size), random_state=0) @ factor.T, factor


DATA, GRIDS = returns(6, 500)[0], (pu.Grid.between(-0.05, 0.05, 5),) * 6


def test_six_variables_of_five_qubits_against_the_closed_form():
    result = pu.fit(standard(6), DATA, GRIDS)
    assert result.converged
    assert result.classical
    assert "no circuit" in result.message
    assert result.grid == GRIDS
    cov = np.cov(DATA.T, bias=True)
    assert_allclose(result.distribution.mean, DATA.mean(axis=0), atol=1e-9)
    assert_allclose(result.distribution.cov, cov, rtol=1e-6)
    variances = np.diag(cov)
    assert_allclose(result.standard_errors["mean"], np.sqrt(variances / 500), rtol=1e-6)
    wishart = np.sqrt((cov**2 + np.outer(variances, variances)) / 500)
    assert_allclose(result.standard_errors["cov"], wishart, rtol=1e-6)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)

    prices = pu.fit(standard(6), np.exp(DATA), (pu.Grid(5, 0.0, 0.1, log=True),) * 6)
    assert_allclose(prices.distribution.cov, cov, rtol=1e-6)


@pytest.mark.slow
def test_a_frozen_mean_stays():
    result = pu.fit(standard(6), DATA + 0.01, frozen="mean")
    assert not result.distribution.mean.any()
    assert_allclose(result.distribution.cov, (DATA + 0.01).T @ (DATA + 0.01) / 500, rtol=1e-3)


@pytest.mark.slow
def test_twenty_heavy_tailed_variables_within_their_errors():
    data, factor = returns(20, 2000, stats.t(4))
    result = pu.fit(pu.Correlated((pu.StudentT(10, 0, 1),) * 20, np.eye(20)), data, progress=False)
    assert (result.converged, result.classical) == (True, True)
    assert {(float(e.mu), float(e.sigma)) for e in result.distribution.noises} == {(0, 1)}
    truth = {"factor": factor, "mean": 0.001} | {f"noises[{i}].nu": 4 for i in range(20)}
    misses = np.concatenate([np.ravel(result.parameters[n] - truth[n]) for n in truth])
    errors = np.concatenate([np.ravel(result.standard_errors[n]) for n in truth])
    z = misses[errors > 0] / errors[errors > 0]
    assert len(z) == 250
    assert 0.75 < z.std() < 1.25
    assert abs(z).max() < 4
    for grid, column in zip(result.grid, data.T, strict=True):
        assert (grid.tails, grid.sampling) == ("truncate", "point")
        assert grid.n_qubits in (6, 7)
        assert grid.points[0] <= column.min() < column.max() <= grid.points[-1]


@pytest.mark.slow
def test_the_circuit_and_the_density_agree_with_scipy():
    data = returns(2, 1000, stats.t(5))[0] * 100
    start = pu.Correlated((pu.StudentT(10, 0, 1),) * 2, np.eye(2))
    circuit = pu.fit(start, data, shared="nu", progress=False)
    density = pu.fit(start, data, (pu.Grid.between(-30, 30, 14),) * 2, shared="nu")
    assert (circuit.classical, density.classical) == (False, True)

    def loss(t):
        e = np.linalg.solve([[t[1], 0], t[2:4]], (data - t[4:]).T)
        return len(data) * np.log(t[1] * t[3]) - stats.t.logpdf(e, t[0]).sum()

    best = optimize.minimize(loss, [5, 1, 0.5, 0.8, 0.1, 0.1]).x

    def flat(named):
        return [named["noises[1].nu"], *named["factor"][np.tril_indices(2)], *named["mean"]]

    assert_allclose(flat(density.parameters), best, rtol=1e-3, atol=2e-4)
    errors = np.array(flat(density.standard_errors))
    assert (abs(flat(circuit.parameters) - best) < 0.3 * errors).all()
    assert_allclose(flat(circuit.standard_errors), errors, rtol=0.1)


@pytest.mark.slow
def test_a_mixture_finds_the_setosa_irises():
    iris = pytest.importorskip("sklearn.datasets").load_iris()
    parts = [pu.MultivariateNormal(np.full(4, side), np.eye(4)) for side in (-1, 1)]
    result = pu.fit(pu.Mixture([1, 1], parts), iris.data, progress=False)
    assert result.converged
    assert_allclose(result.parameters["weights"], [1 / 3, 2 / 3], atol=1e-3)
    setosa = iris.data[iris.target == 0]
    assert_allclose(result.parameters["components[0].mean"], setosa.mean(axis=0), atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shots": 100}, "shots must be left unset.*no circuit"),
        ({"device": "lightning.qubit", "grid": None}, "device must be left unset"),
        ({"initial": pu.Density(lambda x, a: -a * jax.numpy.sum(x**2), 1.0)}, "integrate to 1"),
        ({"data": DATA[:6]}, "more samples than its 6 variables"),
        ({"data": DATA * [1, 1, 9, 1, 1, 1]}, "lie in the window .* in column 2"),
        ({"data": DATA[:, [0, 1, 2, 3, 4, 1]], "grid": None}, "one of columns 1, 5 is"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        pu.fit(**{"initial": standard(6), "data": DATA, "grid": GRIDS} | arguments)
