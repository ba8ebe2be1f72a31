import tracemalloc
import warnings

import distrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as numpyro
import pytest
import torch
from scipy import stats
from settings import precision

import pl_upsample as pu

GRID = pu.Grid(4, 0.0, 10.0)
CUT = pu.Grid(4, 0.0, 10.0, tails="truncate")
PAIR = [pu.Normal(0, 1), pu.Normal(1, 1)]

# A function of one number, a good and a bad value for it, and what the message must say.
VALUES = [
    (lambda v: pu.angles(pu.Normal(0, v), GRID), 1.0, -1.0, "sigma must be positive.*-1"),
    (lambda v: pu.angles(pu.Normal(v, 1), GRID), 1.0, np.nan, "mu must be finite"),
    (lambda v: pu.probabilities(pu.Laplace(0, v), CUT), 1.0, 0.0, "b must be positive"),
    (lambda v: pu.probabilities(pu.Cauchy(0, v), GRID), 1.0, -2.0, "gamma must be positive"),
    (lambda v: pu.probabilities(pu.StudentT(v, 0, 1), CUT), 3.0, -3.0, "nu must be positive"),
    (lambda v: pu.probabilities(pu.LogNormal(0, v), CUT), 1.0, np.inf, "sigma must be positive"),
    (lambda v: pu.angles(pu.Binomial(3, v), pu.Grid.integers(2)), 0.5, 1.5, r"p must lie in \["),
    (lambda v: pu.angles(pu.Mixture([1, v], PAIR), CUT), 1.0, -0.1, r"weights\[1\] is -0.1"),
    (lambda v: pu.angles(pu.Mixture([0, v], PAIR), CUT), 1.0, 0.0, "weights .* all zero"),
    (lambda v: pu.angles_from_probabilities([1, v]), 1.0, -1.0, "p must be finite and not neg"),
    (lambda v: pu.angles_from_probabilities([1, 0, 0, v]), 1.0, np.nan, r"p\[3\] is nan"),
    (lambda v: pu.angles_from_probabilities([0, v]), 1.0, 0.0, "all zero"),
    (lambda v: pu.heralded_angles([1, v]), 1.0, -1.0, "p must be finite and not negative"),
    (lambda v: pu.probabilities_from_angles([0, 0, v]), 1.0, np.inf, "angles must be finite"),
    (lambda v: pu.angles(PAIR[0], pu.Grid(4, 0, 10, v)), 0.1, 0.125, r"zeta must lie in \[0, 0.1"),
    (lambda v: pu.Grid(4, 0, 10, v).points, 0.1, -0.01, "zeta must lie"),
    (lambda v: pu.angles(PAIR[0], pu.Grid(4, 0, v)), 10.0, -10.0, "width must be positive"),
    (lambda v: pu.Grid.between(0, v, 3).points, 1.0, -1.0, "low must be below high"),
    (lambda v: pu.Grid.between(v, 9, 3, log=True).points, 1.0, 0.0, "low must be positive"),
    (lambda v: pu.angles(pu.Binomial(40, v), pu.Grid.integers(3)), 1e-3, 0.2, "mass on the grid"),
    (lambda v: pu.angles(numpyro.Poisson(v), pu.Grid.integers(4)), 1.0, 9.0, "mass on the grid"),
    (lambda v: pu.angles(pu.Normal(v, 1), CUT), 1.0, 100.0, "has none of it"),
    (lambda v: pu.angles(numpyro.Uniform(v, v + 2), CUT), 1.0, 6.0, "has none of it"),
    (lambda v: pu.angles(pu.Density(lambda x: -((x - v) ** 2)), CUT), 1.0, 99.0, "none of it"),
    (lambda v: pu.angles(pu.Density(lambda x: jnp.log(v + x)), CUT), 9.0, 1.0, "gives NaN"),
    (lambda v: pu.angles(pu.Density(lambda x: v * jnp.log(x**2)), CUT), 1.0, -0.2, "any pole"),
    (lambda v: pu.angles(distrax.Normal(0.0, v), CUT), 1.0, -1.0, "Check its parameters"),
    (
        lambda v: pu.angles(pu.Mixture([v, 1], [PAIR[0], pu.Normal(99, 1)]), CUT),
        1.0,
        0.0,
        "has none of it",
    ),
]


@pytest.mark.parametrize(("function", "good", "bad", "message"), VALUES, ids=[v[3] for v in VALUES])
def test_a_bad_value_raises_when_known_and_gives_nan_when_traced(function, good, bad, message):
    with pytest.raises(ValueError, match=message):
        function(bad)
    compiled = jax.jit(function)
    assert np.isfinite(compiled(good)).all()
    assert np.isnan(compiled(bad)).all()


def test_bad_values_raise_under_grad_and_poison_the_jitted_gradient():
    slope = jax.grad(lambda sigma: pu.angles(pu.Normal(0, sigma), GRID).sum())
    with pytest.raises(ValueError, match="sigma must be positive"):
        slope(-1.0)
    assert np.isnan(jax.jit(slope)(-1.0))


def test_constants_are_checked_inside_jit():
    with pytest.raises(ValueError, match="has none of it"):
        jax.jit(lambda: pu.angles(pu.Normal(100, 1), CUT))()


def test_an_update_that_bypasses_the_constructor_is_caught():
    with pytest.raises(ValueError, match="sigma must be positive"):
        pu.probabilities(jax.tree.map(lambda v: v - 2, pu.Normal(0, 1)), GRID)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pu.Grid(0, 0, 1), "n_qubits must be an integer from 1 to 64"),
        (lambda: pu.Grid(65, 0, 1), "n_qubits"),
        (lambda: pu.Grid(2.0, 0, 1), "n_qubits"),
        (lambda: pu.Grid(2, 0, 1, tails="cut"), "tails must be 'wrap' or 'truncate'"),
        (lambda: pu.Grid(2, [0, 1], 1), "center must have 0 axes"),
        (lambda: pu.Binomial(2.5, 0.5), "trials must be an integer"),
        (lambda: pu.Normal([0, 1], [1, 2, 3]), "share one batch axis"),
        (lambda: pu.Mixture([1], PAIR), "one entry for each of the 2 components"),
        (lambda: pu.Mixture([1, 1], [PAIR[0], pu.Binomial(1, 0.5)]), "all continuous or all"),
        (lambda: pu.Density(jnp.multiply, np.nan), "params must not be NaN"),
        (lambda: pu.angles(stats.norm(0, -1), GRID), "scale is positive"),
        (lambda: pu.angles(numpyro.Dirichlet(jnp.ones(2)), GRID), "one Grid for each variable"),
        (lambda: pu.angles_from_probabilities([]), "not be empty"),
        (lambda: pu.probabilities_from_angles(np.ones(4)), r"2\*\*n - 1 entries"),
        (lambda: pu.UpsamplingStatePrep(np.ones(8), range(3)), r"2\*\*n - 1 entries"),
        (lambda: pu.UpsamplingStatePrep(0.5, 0), "angles must have shape"),
        (lambda: pu.UpsamplingStatePrep(np.ones(7), range(4)), "3 entries for 7 angles, but has 4"),
        (lambda: pu.UpsamplingStatePrep([np.nan], 0), "angles must be finite"),
        (lambda: pu.UpsamplingStatePrep(torch.tensor([np.inf]), 0), "angles must be finite"),
        (lambda: pu.DistributionStatePrep(PAIR[0], GRID, range(3)), "4 entries for this grid"),
    ],
)
def test_bad_structure(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pu.Normal("0", 1), "mu must be real"),
        (lambda: pu.UpsamplingStatePrep([1j], 0), "angles must be real"),
        (lambda: pu.probabilities([0.5, 0.5], GRID), "use angles_from_probabilities"),
        (lambda: pu.probabilities(stats.gamma, GRID), "frozen SciPy"),
        (lambda: pu.probabilities(PAIR[0], 4), "grid must be a Grid"),
        (lambda: pu.angles(pu.Density(stats.norm.logpdf), GRID), "written in JAX"),
        (lambda: GRID.shifted(3), "jax.random.key"),
    ],
)
def test_wrong_types(call, message):
    with pytest.raises(TypeError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: pu.Grid(40, 0, 1).points,
        lambda: pu.probabilities(PAIR[0], pu.Grid(27, 0, 10)),
        lambda: pu.angles(pu.Normal(np.zeros(1000), 1), pu.Grid(20, 0, 10)),
        lambda: pu.DistributionStatePrep(PAIR[0], pu.Grid(64, 0, 10), range(64)),
        lambda: pu.angles_from_probabilities(np.broadcast_to(1.0, 2**33)),
        lambda: pu.UpsamplingStatePrep(np.broadcast_to(1.0, 2**33 - 1), range(33)),
    ],
)
def test_large_tables_are_refused_before_memory_is_taken(call):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="at most"):
            call()
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("error:tracing the")
def test_tracing_many_gates_warns_before_it_starts():
    with pytest.raises(UserWarning, match="state_shift"):
        jax.make_jaxpr(lambda a: pu.UpsamplingStatePrep(a, range(12)).decomposition())(
            np.ones(4095)
        )


def test_too_many_gates_are_refused():
    with pytest.raises(ValueError, match="at most 18 entries to be decomposed"):
        pu.UpsamplingStatePrep(np.zeros(2**19 - 1), range(19)).decomposition()


@pytest.mark.parametrize(
    ("distribution", "grid", "message"),
    [
        (pu.Normal(0.3, 0.1), GRID, "too coarse"),
        (pu.Normal(0.3, 0.001), CUT, "too coarse"),
        (pu.Cauchy([0, 0], [0.1, 0.35]), GRID, "too coarse"),
        (pu.Mixture([9, 1], [PAIR[0], pu.Laplace(2, 0.05)]), GRID, "too coarse"),
        (pu.Density(lambda x: -200 * (x - 0.3) ** 2), GRID, "too coarse"),
        (stats.gamma(0.5), pu.Grid.between(1e-12, 9, 7), "next to a pole"),
        (pu.Normal(0, 5), GRID, "32% of the mass .* wrapped"),
        (pu.Normal(40, 1), GRID, "100% of the mass .* wrapped"),
        (pu.Laplace(-5.3125, 1), CUT, "50% of the mass .* cut"),
        (stats.expon(scale=3), CUT, "2.% of the mass .* cut"),
    ],
)
def test_a_badly_suited_grid_warns_at_the_callers_line(distribution, grid, message):
    with pytest.warns(pu.GridWarning, match=message) as caught:
        pu.probabilities(distribution, grid)
    assert [warning.filename for warning in caught] == [__file__]


def test_float32_warns_when_points_merge():
    with precision(x64=False), pytest.warns(pu.GridWarning, match="float32 cannot tell"):
        pu.probabilities(pu.Normal(1e8, 1), pu.Grid(4, 1e8, 10))


def test_a_density_defined_only_by_its_window_does_not_warn():
    with warnings.catch_warnings(action="error"):
        p = pu.probabilities(pu.Density(lambda x: 30 * x), pu.Grid.between(0, 0.1, 1))
    assert p[1] / p[0] == pytest.approx(np.exp(3))
