"""Discrete distributions whose values are not integers."""

import distrax as dx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as ny
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions.transforms import AffineTransform
from scipy import stats
from settings import precision

import pl_upsample as pu

K = np.arange(24)
POISSON = stats.poisson.pmf(K, 2)


def listed(values, masses):
    return stats.rv_discrete(values=(values, masses))


def moved(rate, loc=0.1, scale=0.3):
    steps = [AffineTransform(0.0, scale), AffineTransform(loc, 1.0)]
    return ny.TransformedDistribution(ny.Poisson(rate), steps)


HALVES = listed([1, 1.5, 3], [0.2, 0.5, 0.3])
# A distribution, its values and their masses, and a grid that has them.
CASES = {
    "halves": (HALVES, [1, 1.5, 3], [0.2, 0.5, 0.3], pu.Grid.between(0, 3.5, 3)),
    "tenths": (listed([0.1, 0.3, 0.6], [0.2, 0.5, 0.3]), [0.1, 0.3, 0.6], [0.2, 0.5, 0.3], None),
    "frozen": (HALVES(loc=-1.4), [-0.4, 0.1, 1.6], [0.2, 0.5, 0.3], pu.Grid.between(-0.9, 2.6, 3)),
    "poisson": (stats.poisson(2, loc=0.5), K + 0.5, POISSON, pu.Grid.between(0.5, 31.5, 5)),
    "positional": (stats.poisson(2, 0.1), K + 0.1, POISSON, pu.Grid.between(0.1, 31.1, 5)),
    "numpyro": (moved(2.0), 0.1 + 0.3 * K, POISSON, pu.Grid.between(0.1, 9.4, 5)),
    "distrax": (
        dx.Transformed(dx.Bernoulli(probs=0.75), dx.ScalarAffine(0.6, -0.3)),
        [0.6, 0.3],
        [0.25, 0.75],
        None,
    ),
    "constant": (dx.Deterministic(0.3), [0.3], [1], None),
    "their mixture": (
        ny.MixtureSameFamily(
            ny.Categorical(jnp.array([0.25, 0.75])), ny.Delta(jnp.array([0.3, 0.7]))
        ),
        [0.3, 0.7],
        [0.25, 0.75],
        None,
    ),
    "our mixture": (
        pu.Mixture([1, 1], [HALVES, pu.Binomial(1, 0.5)]),
        [0, 1, 1.5, 3],
        [0.25, 0.35, 0.25, 0.15],
        pu.Grid.between(0, 3.5, 3),
    ),
}


def binned(values, masses, grid):
    index = np.floor((np.array(values) - grid.points[0]) / grid.spacing + 0.5).astype(int)
    table = np.bincount(index, masses, 2**grid.n_qubits)[: 2**grid.n_qubits]
    return table / table.sum()


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow_if(when=lambda case: case["name"] not in ("halves", "tenths", "poisson"))
def test_each_value_keeps_its_mass_on_points_and_on_cells(name):
    distribution, values, masses, own = CASES[name]
    chosen = pu.Grid.covering(distribution, 5), pu.Grid.around(distribution, 5)
    cells = pu.Grid(3, 4.03, 12.0, tails="truncate", sampling="cell")
    for grid in (own or pu.Grid.between(0, 0.7, 3), *chosen, cells):
        found = pu.probabilities(distribution, grid)
        assert_allclose(found, binned(values, masses, grid), atol=1e-12)
        if grid is not cells:
            assert float(found @ grid.points) == pytest.approx(np.dot(values, masses), abs=1e-9)


@pytest.mark.slow
def test_in_float32_in_a_batch_and_wrapped():
    with precision(x64=False):
        for name in ("tenths", "numpyro", "positional"):
            distribution, values, masses, own = CASES[name]
            for grid in (own or pu.Grid.between(0, 0.7, 3), pu.Grid.covering(distribution, 5)):
                mean = pu.probabilities(distribution, grid) @ grid.points
                assert float(mean) == pytest.approx(np.dot(values, masses), abs=1e-5)
    batch = stats.bernoulli(0.75, loc=[0.5, 1.0])
    for sampling in ("point", "cell"):
        found = pu.probabilities(batch, pu.Grid.between(0.5, 2, 2, sampling=sampling))
        assert_allclose(found, [[0.25, 0, 0.75, 0], [0, 0.25, 0, 0.75]], atol=1e-15)
    wrapped = pu.probabilities(HALVES, pu.Grid(2, 1.0, 2.0, sampling="cell"))
    assert_allclose(wrapped, [0, 0, 0.5, 0.5], atol=1e-15)


def test_values_without_a_common_step_get_cells():
    values = np.array([1, np.sqrt(2), np.pi])
    grid = pu.Grid.covering(distribution := listed(values, [0.2, 0.5, 0.3]), 8)
    found = pu.probabilities(distribution, grid)
    assert_allclose(found[found > 0], [0.2, 0.5, 0.3])
    assert_allclose(grid.points[found > 0], values, atol=0.01)


def test_a_value_off_the_grid_is_still_refused():
    with pytest.raises(ValueError, match=r"0\.5 of it is off"):
        pu.probabilities(HALVES, pu.Grid.integers(2))


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["point", "cell"])
def test_gradients_and_fits(sampling):
    grid = pu.Grid.between(0.1, 9.4, 5, sampling=sampling)
    slope = jax.jit(jax.grad(lambda rate: pu.probabilities(moved(rate), grid) @ grid.points))(2.0)
    assert slope == pytest.approx(0.3)
    result = pu.fit(moved(1.0), [0.1, 0.7, 1.3, 0.7], grid)
    assert list(result.parameters.values()) == pytest.approx([2], abs=1e-3)


def test_traced_values_on_cells_give_nan_unless_they_are_integers():
    grid = pu.Grid.between(0, 31, 5, sampling="cell")
    mean = jax.jit(lambda loc: pu.probabilities(moved(2.0, loc, 1.0), grid) @ grid.points)
    assert mean(3.0) == pytest.approx(5)
    assert np.isnan(mean(0.3))
