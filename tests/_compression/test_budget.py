"""``max_cnots``: the best plan within a number of CNOTs, for every kind of source."""

import math
import types
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from chips import assert_on_edges, assert_true_to_its_figures, gates_of, line, state_of_plan
from numpy.testing import assert_allclose
from readback import chain_infidelity, cores_of

import pl_upsample as pu
from pl_upsample._compression import methods
from pl_upsample._compression.budget import within_budget
from pl_upsample._compression.machine import Machine
from pl_upsample._compression.method import Request, Unreachable

pytestmark = pytest.mark.usefixtures("_little_effort")

NORMAL, GRID, SMALL = pu.Normal(0, 1), pu.Grid(8, 0.0, 10.0), pu.Grid.between(-4, 4, 4)
CHIRP = pu.Wavefunction(lambda x: x * jnp.exp(-(x**2) / 4 + 1j * (x + 0.1 * x**2)))
LATER = pu.Conditional(lambda z: pu.Normal(0.8 * z, 0.6), on=0)
SOURCES = {
    "signed array": (pu.Amplitudes(np.random.default_rng(0).normal(size=(4, 7))), None),
    "independent": ((NORMAL, pu.Laplace(0, 0.5)), (SMALL, SMALL)),
    "joint": (pu.MultivariateNormal([0, 0], [[1, 0.4], [0.4, 1]]), (SMALL, SMALL)),
    "network": ((NORMAL, LATER), (SMALL, SMALL)),
    "complex": (CHIRP, pu.Grid(6, 0.0, 12.0, tails="truncate")),
}


def assert_within(plan, budget, state):
    assert sum(gate.name == "CNOT" for gate in gates_of(plan)) == plan.cnots <= budget
    overlap = np.vdot(state, state_of_plan(plan))
    assert plan.infidelity == pytest.approx(1 - abs(overlap) ** 2, abs=1e-10)
    assert overlap.real > 0


@pytest.mark.parametrize(
    ("name", "coupling", "budgets"),
    [
        ("signed array", None, (0, 4)),
        ("signed array", "line", (2, 6)),
        ("independent", None, (0, 3, 6)),
        ("joint", None, (0, 5)),
        ("network", None, (0, 5, 14)),
        ("network", "line", (0, 30)),  # the first CNOT from parent to child is bridged, with 12
        ("complex", None, (0, 6)),
    ],
)
@pytest.mark.slow_if(when=lambda case: case["coupling"] or case["name"] != "signed array")
def test_more_cnots_give_a_closer_state(name, coupling, budgets):
    state, reached = np.asarray(pu.amplitudes(*SOURCES[name])), []
    for budget in budgets:
        plan = pu.compress(*SOURCES[name], max_cnots=budget, coupling=coupling)
        assert_within(plan, budget, state)
        if coupling:
            assert_on_edges(gates_of(plan), line(plan.n_qubits))
        reached.append(plan.infidelity)
    assert (np.diff(reached) < 0).all()


@pytest.mark.parametrize("seed", range(30))
def test_a_larger_budget_is_never_worse_however_erratic_the_method(seed):
    def attempt(request):
        random = np.random.default_rng(
            [seed, hash((request.infidelity, request.trainable)) % 2**60]
        )
        if request.infidelity < 0.01 and random.random() < 0.15:
            raise Unreachable
        cnots = -4 * math.log(request.infidelity) * random.uniform(0.5, 1.5)
        return types.SimpleNamespace(
            cnots=int(cnots), infidelity=min(request.infidelity * random.uniform(0.3, 1.1), 0.99)
        )

    plans = [
        within_budget(attempt, Request(1.0, True, Machine(), False, max_cnots=budget))
        for budget in range(60)
    ]
    assert all(plan.cnots <= budget for budget, plan in enumerate(plans))
    assert (np.diff([plan.infidelity for plan in plans]) <= 0).all()
    assert plans[-1].infidelity < 1e-2


def test_no_cnot_gives_the_best_product_and_one_gives_any_pair():
    values = np.array([[-3.0, 1.0], [-2.0, -2.0]])
    singular = np.linalg.svd(values, compute_uv=False) / np.linalg.norm(values)
    product, exact = (pu.compress(pu.Amplitudes(values), max_cnots=k) for k in (0, 10**6))
    assert (product.cnots, exact.cnots) == (0, 1)
    assert product.infidelity == pytest.approx(singular[1] ** 2)
    assert_within(product, 0, values.ravel() / np.linalg.norm(values))
    assert_true_to_its_figures(exact, values.ravel() / np.linalg.norm(values), 1e-14)


@pytest.mark.slow
def test_noise_too_large_to_search_still_has_a_plan_without_cnots():
    values = np.random.default_rng(0).normal(size=2**12)
    plan = pu.compress(pu.Amplitudes(values), max_cnots=0)
    assert_within(plan, 0, values / np.linalg.norm(values))


def test_both_limits():
    alone = pu.compress(NORMAL, GRID, infidelity=1e-2)
    both = pu.compress(NORMAL, GRID, infidelity=1e-2, max_cnots=alone.cnots + 20)
    assert both.angles.tolist() == alone.angles.tolist()
    best = pu.compress(NORMAL, GRID, max_cnots=1)
    message = f"max_cnots=1: the best reached is {best.infidelity:.2g}, .* allow {alone.cnots} "
    with pytest.raises(ValueError, match=message):
        pu.compress(NORMAL, GRID, infidelity=1e-2, max_cnots=1)


@pytest.mark.slow
def test_a_budget_is_as_good_as_the_infidelity_that_takes_as_many_and_trains(tmp_path):
    alone = pu.compress(NORMAL, GRID, infidelity=1e-3)
    plan = pu.compress(NORMAL, GRID, max_cnots=alone.cnots)
    assert plan.infidelity <= 1.1 * alone.infidelity
    plan.save(tmp_path / "plan.json")
    loaded = pu.CompressionPlan.load(tmp_path / "plan.json")
    slope = jax.jacfwd(lambda mu: loaded.angles_for(pu.Normal(mu, 1)))(0.0)
    low, high = (abs(state_of_plan(plan, plan.angles + h * slope)) ** 2 for h in (-1e-4, 1e-4))
    assert_allclose((high - low) @ GRID.points / 2e-4, 1, atol=0.1)


def test_a_method_needs_to_know_nothing_of_budgets(monkeypatch):
    asked = []

    def solve(source, request):
        asked.append(request.infidelity)
        return methods.TABLE.solve(source, request._replace(max_cnots=None))

    monkeypatch.setattr(methods, "METHODS", [methods.TABLE._replace(solve=solve)])
    assert pu.compress(np.random.default_rng(0).random(16), max_cnots=3).cnots == 3
    assert 1 < len(asked) <= 12


@pytest.mark.slow
def test_a_train_within_a_budget():
    index = np.arange(4)
    chain = pu.MultivariateNormal(np.zeros(4), 0.3 ** abs(index[:, None] - index))
    with pytest.warns(UserWarning, match="too few for a layout that follows every parameter"):
        plan = pu.compress(chain, (SMALL,) * 4, max_cnots=20)
    found = chain_infidelity(cores_of(plan, 4), np.linspace(-4, 4, 16), 0.3)
    assert plan.cnots <= 20
    assert plan.infidelity == pytest.approx(found, abs=1e-10)
    assert found < 0.25


def test_a_budget_below_the_shortest_plan_is_refused():
    def attempt(request):
        return types.SimpleNamespace(
            cnots=90 if request.trainable else 13, infidelity=0.01 if request.trainable else 0.5
        )

    with pytest.raises(ValueError, match=r"max_cnots must be at least 13, .* but is 12"):
        within_budget(attempt, Request(1.0, True, Machine(), False, max_cnots=12))


@pytest.mark.slow
def test_a_poor_grid_warns_as_often_as_for_one_plan():
    counts = []
    for limit in ({"infidelity": 0.1}, {"max_cnots": 1}):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            pu.compress(NORMAL, pu.Grid(4, 0.0, 2.0), **limit)
        counts.append(sum(each.category is pu.GridWarning for each in caught))
    assert counts[0] == counts[1] > 0


@pytest.mark.parametrize("budget", [-1, 2.5, "3", True, math.inf])
def test_a_budget_is_a_count(budget):
    with pytest.raises(ValueError, match="max_cnots must be an integer from 0"):
        pu.compress([1, 2], max_cnots=budget)


def test_one_limit_is_needed():
    with pytest.raises(TypeError, match="infidelity, max_cnots or both"):
        pu.compress([1, 2])
