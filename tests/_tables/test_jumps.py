"""A jump that moves with a parameter has its right slope, or a warning."""

import distrax as dx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as ny
import pytest
import torch
from settings import precision

import pl_upsample as pu

POINTS, CELLS = (pu.Grid.between(0, 8, 5, sampling=each) for each in ("point", "cell"))
SWEPT = "leaves out the mass that a jump"


def shifted(base, t):
    return ny.TransformedDistribution(base, ny.transforms.AffineTransform(t, 1.0))


def step(x, edge):
    return jnp.where(x < edge, 0.0, -1.0) + jnp.where(abs(x - 4) < 4, 0, -jnp.inf)


def slope(make, grid, transform=lambda f: f):
    def mean(t):
        table = pu.probabilities(make(t), grid)
        return (table @ jnp.linspace(0, 8, table.shape[-1])).sum()

    found = float(transform(jax.grad(mean))(4.3))
    jax.effects_barrier()
    return found


EDGES = {
    "uniform": lambda t: ny.Uniform(1.0, t),
    "distrax": lambda t: dx.Uniform(1.0, t),
    "pareto": lambda t: ny.Pareto(t, 9.0),
    "shifted": lambda t: shifted(ny.Exponential(2.0), t),
}
JUMPS = {
    "step": lambda t: pu.Density(step, t),
    "closure": lambda t: pu.Density(lambda x: step(x, t)),
    "support": lambda t: pu.Density(lambda x: jnp.where((x > 1) & (x < t), 0.0, -jnp.inf)),
    "batch": lambda t: pu.Density(step, jnp.array([2.0, t])),
    "stairs": lambda t: pu.Density(lambda x: -(jnp.floor(x - t) ** 2)),
    "in a mixture": lambda t: pu.Mixture([1, 1], [pu.Normal(4, 1), pu.Density(step, t)]),
    "wavefunction": lambda t: pu.Wavefunction(lambda x: jnp.exp(step(x, t))),
    "inside theirs": lambda t: dx.MixtureOfTwo(0.5, dx.Uniform(1.0, t), dx.Uniform(0.5, 7.0)),
}
STILL = {
    "kink": lambda t: pu.Density(lambda x: jnp.where(x < t, 2 * (x - t), 3 * (t - x))),
    "fixed step": lambda t: pu.Density(lambda x: step(x, 3.0) * jnp.where(x < t, 1, 1) - x / t),
    "smooth edge": lambda t: shifted(ny.Gamma(2.0, 4.0), t),
    "fixed edge": lambda t: ny.TransformedDistribution(
        ny.Exponential(4.0), ny.transforms.AffineTransform(0.0, t)
    ),
}


@pytest.mark.parametrize("name", EDGES)
@pytest.mark.slow
def test_an_edge_on_points_names_cells_and_is_right_there(name):
    with pytest.warns(pu.GridWarning, match=f'{SWEPT}.*sampling="cell"'):
        slope(EDGES[name], POINTS)
    up, down = (pu.probabilities(EDGES[name](t), CELLS) @ CELLS.points for t in (4.3001, 4.2999))
    assert slope(EDGES[name], CELLS) == pytest.approx(float(up - down) / 2e-4, abs=1e-6)


@pytest.mark.parametrize("name", JUMPS)
@pytest.mark.slow_if(when=lambda case: case["name"] not in ("step", "closure", "support"))
def test_a_moving_jump_warns(name):
    with pytest.warns(pu.GridWarning, match=SWEPT):
        slope(JUMPS[name], CELLS)


@pytest.mark.parametrize("name", STILL)
@pytest.mark.slow
def test_what_sweeps_no_mass_does_not_warn(name):
    up, down = (pu.probabilities(STILL[name](t), POINTS) @ POINTS.points for t in (4.3001, 4.2999))
    assert slope(STILL[name], POINTS) == pytest.approx(float(up - down) / 2e-4, abs=1e-6)


@pytest.mark.slow
def test_the_warning_comes_under_jit_in_float32_and_for_several_variables():
    with precision(x64=False), pytest.warns(pu.GridWarning, match=SWEPT):
        slope(JUMPS["step"], POINTS, jax.jit)
    with pytest.warns(pu.GridWarning, match=SWEPT):
        slope(JUMPS["closure"], POINTS, lambda f: lambda t: jax.vmap(f)(jnp.array([t, 99.0]))[0])
    assert slope(STILL["kink"], POINTS, jax.jit) == pytest.approx(slope(STILL["kink"], POINTS))
    with pytest.warns(pu.GridWarning, match=SWEPT):
        slope(lambda t: pu.Density(lambda a, b: step(b, t) - a / 2), (POINTS, POINTS))
    with pytest.warns(pu.GridWarning, match=SWEPT):
        slope(
            lambda t: (pu.Normal(4, 1), pu.Conditional(lambda z: ny.Uniform(0, t + z / 9), on=0)),
            (POINTS, POINTS),
        )


def test_a_torch_edge_on_points_warns():
    high = torch.tensor(4.3, requires_grad=True)
    with pytest.warns(pu.GridWarning, match=f'{SWEPT}.*sampling="cell"'):
        pu.probabilities(torch.distributions.Uniform(1, high), POINTS)[8].backward()


def test_a_fit_warns_of_a_moving_jump():
    density = pu.Density(lambda x, edge, rate: step(x, edge) - rate * x, 4.3, 0.1)
    with pytest.warns(pu.GridWarning, match=SWEPT):
        pu.fit(density, [1.0, 2.0, 3.0, 6.0], POINTS)


@pytest.mark.slow
@pytest.mark.parametrize("family", [ny.Uniform, pytest.param(dx.Uniform, marks=pytest.mark.slow)])
def test_a_uniform_is_fitted_on_cells(family):
    """At the optimum, each sample in an outer cell has as much room as one further in."""
    samples = np.random.default_rng(0).uniform(1.3, 4.3, 2000)
    counts = np.bincount(np.round(samples / CELLS.spacing).astype(int))
    first, last = np.flatnonzero(counts)[[0, -1]]
    per_sample = (last - first - 1) / counts[first + 1 : last].sum()
    ends = first + 0.5 - counts[first] * per_sample, last - 0.5 + counts[last] * per_sample
    result = pu.fit(family(0.0, 8.0), samples, CELLS)
    assert result.converged
    assert isinstance(result.distribution, family)
    found = [result.parameters[name] for name in ("low", "high")]
    assert found == pytest.approx(np.array(ends) * CELLS.spacing, abs=1e-4)
    with pytest.raises(ValueError, match=r'no slope on a grid of points.*sampling="cell"'):
        pu.fit(family(0.0, 8.0), samples, POINTS)
