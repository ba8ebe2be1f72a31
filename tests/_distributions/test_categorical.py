from collections import Counter

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pl_upsample as pu

GRID = pu.Grid.integers(2)
P = np.array([2.0, 0.0, 6.0])
SLOPE = (np.arange(3) - 1.5) / 8  # of the mean: (value - mean) / total


def test_a_batch_and_a_mixture():
    rows = np.array([[0.25, 0, 0.75, 0], [0.5, 0.25, 0.25, 0]])
    batch = pu.Categorical([P, [2, 1, 1]])
    assert_allclose(pu.probabilities(batch, GRID), rows, atol=1e-15)
    mixture = pu.Mixture([1, 3], [batch, pu.Binomial(3, 0.4)])
    expected = (rows + 3 * stats.binom.pmf(range(4), 3, 0.4)) / 4
    assert_allclose(pu.probabilities(mixture, GRID), expected, rtol=1e-12)


def test_labelled_counts():
    found = pu.probabilities(pu.Categorical(Counter([2, 0, 2, 2])), GRID)
    assert_allclose(found, [0.25, 0, 0.75, 0])


def test_the_slope_is_right_at_a_probability_of_zero_too():
    def mean(p):
        return pu.probabilities(pu.Categorical(p), GRID) @ GRID.points

    assert_allclose(jax.jit(jax.grad(mean))(P), SLOPE)


@pytest.mark.slow
def test_torch():
    torch = pytest.importorskip("torch")
    p = torch.tensor(P, requires_grad=True)
    (pu.probabilities(pu.Categorical(p), GRID) @ torch.arange(4.0, dtype=p.dtype)).backward()
    assert_allclose(p.grad, SLOPE)


@pytest.mark.slow
@pytest.mark.parametrize("choose", [pu.Grid.around, pu.Grid.covering])
def test_automatic_grids_find_mass_beyond_a_gap(choose):
    assert_allclose(choose(pu.Categorical(P), 2).points, range(4))
    far = pu.Categorical(np.bincount([701, 703, 703], minlength=900))
    grid = choose(far, 2)
    assert pu.probabilities(far, grid) @ grid.points == pytest.approx(2107 / 3)


@pytest.mark.slow
@pytest.mark.usefixtures("_little_effort")
def test_compress_follows_p():
    p, grid = np.array([1.0, 4, 2, 7, 3]), pu.Grid.integers(3)
    plan = pu.compress(pu.Categorical(p), grid, infidelity=1e-3, progress=False)
    assert plan.infidelity <= 1e-3
    assert plan.infidelity_for(pu.Categorical(p + 0.1)) <= 2e-3


@pytest.mark.parametrize(
    ("p", "message"),
    [
        ([], "an entry for each value"),
        (0.5, "1 or 2 axes"),
        ([1, -1], r"p\[1\] is -1"),
        ([[1, 1], [0, 0]], "all zero"),
        ([1] * 5, "0.2 of it is off"),
    ],
)
def test_bad_input(p, message):
    with pytest.raises(ValueError, match=message):
        pu.probabilities(pu.Categorical(p), GRID)
