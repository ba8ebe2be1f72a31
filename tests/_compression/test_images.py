"""Single images and signals, whose cores are large and far from smooth."""

import jax
import numpy as np
import pytest
from chips import assert_on_edges, assert_true_to_its_figures, gates_of, line, state_of_plan
from oil import daily_returns

import pl_upsample as pu
from pl_upsample._compression.optimise.growth import Growth
from pl_upsample._compression.optimise.search import Goal


def photograph(side):
    skimage = pytest.importorskip("skimage")
    grey = skimage.color.rgb2gray(skimage.data.astronaut())
    return skimage.transform.resize(grey, (side, side), anti_aliasing=True)


def unit(values):
    return values.ravel() / np.linalg.norm(values)


@pytest.mark.slow
@pytest.mark.parametrize("form", [pu.Amplitudes, np.square])
def test_the_photograph_with_nothing_given(form):
    plan = pu.compress(form(pixels := photograph(64)), infidelity=0.05)
    assert plan.cnots <= 103
    assert_true_to_its_figures(plan, unit(pixels), 0.05)


@pytest.mark.slow
def test_the_whole_photograph():
    plan = pu.compress(pu.Amplitudes(pixels := photograph(512)), infidelity=0.1)
    assert plan.cnots <= 100
    assert_true_to_its_figures(plan, unit(pixels), 0.1)


@pytest.mark.slow
def test_a_signed_signal_on_a_line_follows_a_change():
    prices = np.cumsum(daily_returns()[-1000:])
    prices -= prices.mean()
    plan = pu.compress(pu.Amplitudes(prices), infidelity=5e-3, coupling="line")
    assert_on_edges(gates_of(plan), line(10))
    assert_true_to_its_figures(plan, unit(np.pad(prices, (0, 24))), 5e-3)
    moved = np.pad(prices + 2, (0, 24))
    angles = jax.jit(lambda values: plan.angles_for(pu.Amplitudes(values)))(moved)
    assert 1 - abs(state_of_plan(plan, angles) @ unit(moved)) ** 2 < 7e-3


def test_growth_meets_its_goal_or_gives_up_early():
    state = unit(np.random.default_rng(0).normal(size=2**8))

    def growth(infidelity, effort):
        return Growth(Goal(state, infidelity, np.empty((len(state), 0)), 1.0), effort)

    assert 1 - (growth(0.6, 10).grown(np.inf).state()[:, 0] @ state) ** 2 <= 0.6
    assert growth(0.6, 10).grown(fewer_than=4) is None
    hopeless = growth(1e-6, 10)
    assert hopeless.grown(np.inf) is None
    assert hopeless.spent < 3
