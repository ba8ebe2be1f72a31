"""Linear mixes of independent noises, as tables."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import slopes
from scipy import stats

import pl_upsample as pu

FACTOR, MEAN = np.array([[1.2, 0], [-0.6, 0.7]]), np.array([0.3, -0.2])
GRIDS = pu.Grid.between(-5, 6, 5), pu.Grid.between(-4, 7, 5)
NORMALS, NORMAL = (pu.Normal(0, 1),) * 2, pu.MultivariateNormal(MEAN, FACTOR @ FACTOR.T)


def by_scipy(first, second, factor=FACTOR, mean=MEAN):
    x = np.stack(np.meshgrid(*(g.points for g in GRIDS), indexing="ij")).reshape(2, -1)
    e = np.linalg.solve(factor, x - mean[:, None])
    p = first.pdf(e[0]) * second.pdf(e[1])
    return p / p.sum()


@pytest.mark.parametrize(
    "second", [pu.LogNormal(0, 0.6), pytest.param(stats.lognorm(0.6), marks=pytest.mark.slow)]
)
def test_the_table_is_that_of_the_noises(second):
    model = pu.Correlated((pu.StudentT(4, 0, 1), second), FACTOR, MEAN)
    assert_allclose(pu.probabilities(model, GRIDS), by_scipy(stats.t(4), stats.lognorm(0.6)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "grid",
    [pu.Grid(4, 0.0, 7.0), pu.Grid.between(-4, 4, 4, sampling="cell"), pu.Grid(4, 0, 8, log=True)],
    ids=["wrapped", "cells", "log"],
)
def test_normal_noises_give_the_normal(grid):
    found = pu.probabilities(pu.Correlated(NORMALS, FACTOR, MEAN), (grid, grid))
    assert_allclose(found, pu.probabilities(NORMAL, (grid, grid)), atol=1e-7)


@pytest.mark.slow
def test_a_mixture_normalises_a_noise_that_is_a_density():
    noises, grids = (pu.Density(lambda x: 3 - x**2 / 2), NORMALS[0]), (pu.Grid(4, 0.0, 9.0),) * 2
    other = pu.MultivariateNormal([0, 1], np.eye(2))
    found, expected = (
        pu.probabilities(pu.Mixture([1, 2], [first, other]), grids)
        for first in (pu.Correlated(noises, FACTOR, MEAN), NORMAL)
    )
    assert_allclose(found, expected, atol=1e-7)


@pytest.mark.slow
def test_slopes_are_finite_beside_the_edge_of_a_support():
    def ours(t):
        noises = pu.StudentT(t[0], 0, 1), pu.LogNormal(0, t[1])
        model = pu.Correlated(noises, jnp.array([[1.2, 0], [t[2], 0.7]]), t[3])
        return pu.probabilities(model, GRIDS)

    def theirs(t):
        factor = np.array([[1.2, 0], [t[2], 0.7]])
        return by_scipy(stats.t(t[0]), stats.lognorm(t[1]), factor, np.full(2, t[3]))

    start = np.array([4, 0.6, -0.6, 0.1])
    assert_allclose(jax.jit(jax.jacrev(ours))(start), slopes(theirs, start, 1e-5), atol=1e-7)


@pytest.mark.slow
def test_torch_trains_a_mean_that_is_one_number():
    torch = pytest.importorskip("torch")
    mean = torch.tensor(0.1, dtype=torch.float64, requires_grad=True)
    table = pu.probabilities(pu.Correlated(NORMALS, FACTOR, mean), GRIDS).reshape(32, 32)
    (table.sum(axis=1) @ torch.tensor(np.asarray(GRIDS[0].points))).backward()
    assert mean.grad.item() == pytest.approx(1, abs=5e-3)


def test_it_prints_and_pickles():
    model = pickle.loads(pickle.dumps(pu.Correlated(NORMALS, np.eye(2), 1)))
    assert repr(model).startswith("Correlated(noises=(Normal(mu=0, sigma=1), Normal(")
    assert repr(model).endswith("mean=[1, 1])")


def test_mass_outside_the_windows_gives_a_warning():
    with pytest.warns(pu.GridWarning, match="50% of the mass lies outside the windows"):
        pu.probabilities(pu.Correlated(NORMALS, np.eye(2), [6.17, 1]), GRIDS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((NORMALS[0], FACTOR), r"noises must be a tuple.*\(noise,\) \* n"),
        (((NORMALS[0], pu.Binomial(3, 0.5)), FACTOR), r"noises\[1\] must be a continuous"),
        (((NORMALS[0], "t"), FACTOR), r"noises\[1\] must be a pl_upsample"),
        (((pu.Normal([0, 1], 1),) * 2, FACTOR), r"noises\[0\] has batch shape \(2,\)"),
        (((pu.Mixture([1, 1], [pu.Density(jnp.negative)] * 2),) * 2, FACTOR), "all as one Density"),
        ((NORMALS, FACTOR.T), r"lower triangular, but factor\[0, 1\]"),
        ((NORMALS, np.diag([1, 0])), r"positive diagonal.* variables \[1\]"),
        ((NORMALS, np.eye(3)), r"factor must have shape \(2, 2\)"),
        ((NORMALS, FACTOR, [0, 0, 0]), r"mean must have shape \(2,\)"),
        ((NORMALS, FACTOR * np.nan), "factor must have finite entries"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pu.Correlated(*arguments)
