"""Correlated variables, compressed by Fourier shifts. The gates are run by lightning.qubit."""

import functools
import itertools
import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from chips import assert_on_edges, assert_true_to_its_figures, gates_of, line
from numpy.testing import assert_allclose
from scipy import stats
from settings import precision
from shots import shots_of
from stocks import correlations

import pl_upsample as pu
from pl_upsample._compression import methods
from pl_upsample._compression.files import PLAN_FILE
from pl_upsample._compression.methods.mps.foresight import suits_training
from pl_upsample._compression.methods.shifts import check, nearest
from pl_upsample._compression.methods.shifts.planning import SHIFTS
from pl_upsample._compression.methods.shifts.terms import Phase, pruned

pytestmark = pytest.mark.usefixtures("_little_effort")

BANKS = correlations()[np.ix_([2, 8, 4], [2, 8, 4])]  # two of them at 0.92, and an oil company


@pytest.fixture
def _only_shifts(monkeypatch):
    monkeypatch.setattr(methods, "METHODS", [SHIFTS])


def brownian(steps):
    return np.minimum.outer(*[np.arange(1.0, steps + 1)] * 2)


def centred(cov, n_qubits=6):
    """A normal, with grids that reach four standard deviations."""
    grids = tuple(pu.Grid.between(-4 * s, 4 * s, n_qubits) for s in np.sqrt(cov.diagonal()))
    return pu.MultivariateNormal(np.zeros(len(cov)), cov), grids


def points_of(grids):
    axes = np.meshgrid(*(np.asarray(grid.points) for grid in grids), indexing="ij")
    return np.stack(axes, axis=-1).reshape(-1, len(grids))


def state_from(log_pdf, grids):
    p = np.exp(log_pdf(points_of(grids)))
    return np.sqrt(p / p.sum())


def loaded(plan, angles=None):
    tape = qp.tape.QuantumScript(gates_of(plan, angles), [qp.state()])
    return qp.device("lightning.qubit", wires=plan.n_qubits).execute(tape)


def error_of(plan, state, angles=None):
    return 1 - abs(loaded(plan, angles) @ state) ** 2


@functools.cache
def small_plan():
    """For use with only this method."""
    return pu.compress(*centred(correlations(3), 4), infidelity=1e-2)


@pytest.mark.usefixtures("_only_shifts")
@pytest.mark.parametrize("options", [{}, {"coupling": "line"}, {"minimize": "rotations"}], ids=str)
def test_the_gates_load_the_density_with_its_sign(options):
    """The grids differ, none is centred, and the cheapest order is not the user's."""
    mean, cov = [0.2, -1, 3], [[1, 0.5, 1.5], [0.5, 1, 1.3], [1.5, 1.3, 4]]
    grids = pu.Grid.between(-4, 4.5, 4), pu.Grid.between(-5.5, 3, 4), pu.Grid.between(-5, 12, 5)
    normal = stats.multivariate_normal(mean, cov)
    plan = pu.compress(normal, grids, infidelity=3e-3, trainable=False, **options)
    assert_true_to_its_figures(plan, state_from(normal.logpdf, grids), 3e-3)
    assert plan.infidelity > 1e-3
    if "coupling" in options:
        assert_on_edges(gates_of(plan), line(13))


NOISES = {
    "student": (pu.StudentT(4, 0.3, 0.7), stats.t(4, 0.3, 0.7)),
    "laplace": (pu.Laplace(0, 0.7), stats.laplace(0, 0.7)),
    "skewed": (pu.LogNormal(0, 0.5), stats.lognorm(0.5)),
    "foreign": (stats.gumbel_r(-0.5, 0.8),) * 2,
    "density": (pu.Density(lambda x: -(x**4) / 4), stats.gennorm(4, scale=2**0.5)),
}


@pytest.mark.usefixtures("_only_shifts")
@pytest.mark.parametrize("name", NOISES)
@pytest.mark.slow_if(when=lambda case: case["name"] != "student")
def test_other_noises_load_by_the_same_shifts(name):
    (ours, theirs), grids = NOISES[name], (pu.Grid.between(-6, 8, 6),) * 2
    factor = np.array([[1, 0], [0.7, 0.8]])

    def state(mean):
        return state_from(
            lambda x: theirs.logpdf(np.linalg.solve(factor, (x - mean).T)).sum(axis=0), grids
        )

    plan = pu.compress(pu.Correlated((ours, ours), factor, -0.2), grids, infidelity=5e-3)
    assert_true_to_its_figures(plan, state(-0.2), 5e-3)
    moved = pu.Correlated((ours, ours), factor, 0.1)
    found = error_of(plan, state(0.1), plan.angles_for(moved))
    assert found < 1e-2
    assert plan.infidelity_for(moved) == pytest.approx(found, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cov", "n_qubits"), [(correlations(4), 6), (brownian(4), 5)], ids=["stocks", "brownian"]
)
@pytest.mark.usefixtures("_only_shifts")
def test_the_estimate_agrees_with_the_state_vector(cov, n_qubits):
    normal, grids = centred(cov, n_qubits)
    plan = pu.compress(normal, grids, infidelity=1e-2, trainable=False)
    found = error_of(plan, state_from(stats.multivariate_normal(cov=cov).logpdf, grids))
    assert plan.estimated
    assert found <= 1e-2
    assert 0 < plan.standard_error < found / 20
    assert plan.infidelity == pytest.approx(found, abs=3 * plan.standard_error)


@pytest.mark.slow
@pytest.mark.usefixtures("_only_shifts")
@pytest.mark.parametrize(
    ("distribution", "grids"),
    [
        (centred(BANKS)[0], (pu.Grid.between(-4, 4, 5, sampling="cell"),) * 3),
        (centred(BANKS)[0], (pu.Grid(5, 0.0, 7.0),) * 3),
        (centred(BANKS / 9)[0], (pu.Grid.between(0.25, 4, 5, log=True),) * 3),
        (centred(BANKS[:2, :2])[0], (pu.Grid.between(-4, 4, 12), pu.Grid.between(-4, 4, 5))),
        (
            pu.Correlated((pu.StudentT(3, 0, 0.5),) * 3, np.linalg.cholesky(correlations(3))),
            (pu.Grid.between(-4, 4, 5),) * 3,
        ),
    ],
    ids=["cells", "wrapped", "log", "further bits", "cut tails"],
)
def test_the_estimate_on_other_grids(distribution, grids, monkeypatch):
    monkeypatch.setattr(check, "_WHOLE_QUBITS", 0)
    plan = pu.compress(distribution, grids, infidelity=5e-3, trainable=False)
    found = error_of(plan, pu.amplitudes(distribution, grids))
    assert plan.infidelity == pytest.approx(float(found), abs=3 * plan.standard_error)
    assert plan.infidelity_for(distribution) == pytest.approx(plan.infidelity, rel=0.02)


@pytest.mark.slow
@pytest.mark.usefixtures("_only_shifts")
def test_many_wrapped_axes_get_a_bound(monkeypatch):
    monkeypatch.setattr(check, "_WHOLE_QUBITS", 0)
    normal, grids = centred(correlations(4))[0], (pu.Grid(4, 0.0, 7.5),) * 4
    plan = pu.compress(normal, grids, infidelity=1e-2, trainable=False)
    found, outside = error_of(plan, pu.amplitudes(normal, grids)), 8 * stats.norm.sf(3.5)
    assert found - 3 * plan.standard_error < plan.infidelity < found + outside


@pytest.mark.slow
@pytest.mark.parametrize("cov", [BANKS, brownian(3), np.eye(3)], ids=["banks", "brownian", "none"])
def test_slopes_in_every_mean_and_every_entry_of_the_covariance(cov):
    """In the last two, some pairs need no gates until their covariance moves."""
    normal, grids = centred(cov, 5)
    plan, x, lower = (
        pu.compress(normal, grids, infidelity=1e-2),
        points_of(grids),
        np.tril_indices(3),
    )
    spreads = np.sqrt(cov.diagonal())
    x = x / spreads
    moments = np.column_stack([x, x[:, lower[0]] * x[:, lower[1]]])

    def angles(t):
        change = jnp.zeros((3, 3)).at[lower].set(t[3:])
        change = (change + jnp.tril(change, -1).T) * np.outer(spreads, spreads)
        return plan.angles_for(pu.MultivariateNormal(t[:3] * spreads, cov + change))

    at = abs(loaded(plan)) ** 2
    slopes = [
        (abs(loaded(plan, plan.angles + 1e-6 * column)) ** 2 - at) @ moments / 1e-6
        for column in np.asarray(jax.jacrev(angles)(np.zeros(9))).T
    ]
    assert_allclose(slopes, np.eye(9), atol=0.02)


@pytest.mark.slow
@pytest.mark.usefixtures("_only_shifts")
def test_slopes_in_a_factor_and_in_the_tails():
    grids = (pu.Grid.between(-8, 8, 6),) * 2
    x = points_of(grids)
    payoffs = np.column_stack([x[:, 0] * x[:, 1], np.maximum(x.sum(axis=1) - 2, 0)])

    def model(t):
        noises = pu.StudentT(t[0], 0, 1), pu.StudentT(6, 0, 1)
        return pu.Correlated(noises, jnp.array([[1, 0], [t[1], 0.8]]))

    plan, start = pu.compress(model([5.0, 0.6]), grids, infidelity=1e-2), np.array([5.0, 0.6])
    true = jax.jacfwd(lambda t: pu.probabilities(model(t), grids) @ payoffs)(start)
    at = abs(loaded(plan)) ** 2
    found = [
        (abs(loaded(plan, plan.angles + 1e-6 * column)) ** 2 - at) @ payoffs / 1e-6
        for column in np.asarray(jax.jacfwd(lambda t: plan.angles_for(model(t)))(start)).T
    ]
    assert_allclose(found, true.T, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cov", "trainable", "most"),
    [
        (correlations(10), True, 1400),
        (correlations(20), True, 5000),
        (brownian(12), True, 1100),
        (brownian(12)[np.ix_(*[np.random.default_rng(0).permutation(12)] * 2)], False, 700),
    ],
    ids=["10 stocks", "20 stocks", "path", "shuffled path"],
)
def test_real_covariances_take_few_cnots(cov, trainable, most, monkeypatch):
    """No time is spent on a train."""
    monkeypatch.delattr("pl_upsample._compression.methods.mps.planning._solved")
    plan = pu.compress(*centred(cov), infidelity=1e-2, trainable=trainable)
    assert plan.infidelity + 2 * plan.standard_error <= 1e-2
    assert sum(gate.name == "CNOT" for gate in gates_of(plan)) == plan.cnots <= most


@pytest.mark.usefixtures("_only_shifts")
def test_shots_that_are_drawn_variable_by_variable_follow_the_state_vector():
    """The angles are spoilt, so that a normal would not pass."""
    plan = pickle.loads(pickle.dumps(small_plan()))
    plan.angles = plan.angles + np.random.default_rng(0).normal(0, 0.2, len(plan.angles))
    counts = np.bincount(shots_of(plan, [4] * 3, 20_000) @ [256, 16, 1], minlength=4096)
    expected = 20_000 * abs(loaded(plan)) ** 2
    often = expected > 5
    assert (
        stats.chisquare(*(np.append(c[often], c[~often].sum()) for c in (counts, expected))).pvalue
        > 1e-3
    )


@pytest.mark.slow
def test_the_gates_for_ten_stocks_give_their_covariance():
    plan = pu.compress(*centred(correlations(10)), infidelity=1e-2)
    x = np.linspace(-4, 4, 64)[shots_of(plan, [6] * 10, 20_000)]
    assert_allclose(np.cov(x.T), correlations(10), atol=4 * (2 / 20_000) ** 0.5)


@pytest.mark.slow
def test_heavy_tails_take_at_most_twice_the_cnots():
    normal, grids = centred(correlations(10))
    heavy = pu.Correlated((pu.StudentT(5, 0, 0.6**0.5),) * 10, np.linalg.cholesky(normal.cov))
    plans = [pu.compress(each, grids, infidelity=1e-2, trainable=False) for each in (normal, heavy)]
    assert plans[1].cnots <= 2 * plans[0].cnots


@pytest.mark.slow
def test_a_train_is_taken_where_it_is_shorter(monkeypatch):
    monkeypatch.setattr("pl_upsample._compression.compress._EFFORT", 6.0)
    plan = pu.compress(*centred(correlations(5)), infidelity=1e-2, trainable=False)
    assert plan.cnots < 150  # shifts take about 200


@pytest.mark.slow
@pytest.mark.usefixtures("_only_shifts")
@pytest.mark.parametrize("x64", [True, False])
def test_a_plan_works_under_every_transformation(x64, monkeypatch):
    plan, (normal, _) = small_plan(), centred(correlations(3))
    monkeypatch.setattr(check, "_WHOLE_QUBITS", 0)

    def moved(t):
        return pu.MultivariateNormal(jnp.array([t, 0, 0]), normal.cov * (1 + t))

    with precision(x64), jax.numpy_rank_promotion("raise"):
        rows = jax.jit(jax.vmap(lambda t: plan.angles_for(moved(t))))(jnp.array([0.0, 0.1, -2.0]))
        error, slope = jax.jit(jax.value_and_grad(lambda t: plan.infidelity_for(moved(t))))(0.5)
    assert_allclose(rows[0], plan.angles, atol=1e-8 if x64 else 1e-3)
    assert_allclose(rows[1], plan.angles_for(moved(0.1)), atol=1e-3)
    assert np.isnan(rows[2]).any()
    monkeypatch.undo()
    exact = jax.value_and_grad(lambda t: plan.infidelity_for(moved(t)))(0.5)
    assert_allclose([error, slope], exact, rtol=0.15)


@pytest.mark.slow
@pytest.mark.usefixtures("_only_shifts")
@pytest.mark.parametrize("most", [24, 0], ids=["moments", "curvature"])
def test_a_normals_plan_follows_a_density_and_a_table(most, monkeypatch):
    monkeypatch.setattr(nearest, "EXACT_QUBITS", most)
    monkeypatch.setattr(check, "_WHOLE_QUBITS", most)
    plan, grids = small_plan(), centred(correlations(3), 4)[1]
    mean, cov = np.array([0.2, 0, -0.1]), 0.9 * correlations(3) + 0.05
    density = pu.Density(lambda x: -(x - mean) @ np.linalg.inv(cov) @ (x - mean) / 2)
    state = state_from(stats.multivariate_normal(mean, cov).logpdf, grids)
    for source in (density, state**2):
        assert error_of(plan, state, plan.angles_for(source)) < 1e-3 < error_of(plan, state)
        assert plan.infidelity_for(source) < 1e-3


@pytest.mark.slow
def test_a_budget_reaches_shifts():
    plan = pu.compress(*centred(brownian(6)), max_cnots=270, trainable=False)
    assert plan.cnots <= 270
    assert plan.infidelity < 2e-2


@pytest.mark.slow
@pytest.mark.usefixtures("_only_shifts")
def test_torch_trains_through_a_plan():
    torch, plan = pytest.importorskip("torch"), small_plan()
    cov = torch.tensor(correlations(3), requires_grad=True)
    (plan.angles_for(pu.MultivariateNormal(np.zeros(3), cov)) ** 2).sum().backward()
    in_jax = jax.grad(lambda c: (plan.angles_for(pu.MultivariateNormal(np.zeros(3), c)) ** 2).sum())
    assert_allclose(cov.grad, in_jax(correlations(3)), atol=1e-8)


@pytest.mark.usefixtures("_only_shifts")
def test_a_plan_comes_back_from_a_file_and_a_pickle(tmp_path):
    (plan := small_plan()).save(tmp_path / "plan.json")
    back = pickle.loads(pickle.dumps(pu.CompressionPlan.load(tmp_path / "plan.json")))
    assert_allclose(loaded(back), loaded(plan), atol=1e-15)
    assert_allclose(back.angles_for(centred(correlations(3))[0]), plan.angles, atol=1e-8)
    with pytest.raises(ValueError, match="of the same form"):
        back.angles_for(pu.Wavefunction(lambda x: jnp.exp(-x @ x)))


@pytest.mark.usefixtures("_only_shifts")
@pytest.mark.parametrize(
    ("where", "value"),
    [
        (("means",), [0.0]),
        (("moving_angles",), []),
        (("sites", 1, "variable"), 3),
        (("sites", 0, "wires", 0), 12),
        (("sites", 1, "depths", 0), 0),
        (("sites", 1, "band", "chain"), [0, 0, 1]),
        (("sites", 1, "band", "spread"), 0),
        (("sites", 1, "loader", "qubits"), [40]),
        (("sites", 2, "slopes"), [1.0]),
    ],
)
def test_nonsense_in_a_file_is_refused(where, value, tmp_path):
    small_plan().save(path := tmp_path / "plan.json")
    content = json.loads(path.read_text())["content"]
    functools.reduce(lambda node, key: node[key], where[:-1], content["parts"][0])[where[-1]] = (
        value
    )
    PLAN_FILE.write(path, content)
    with pytest.raises(ValueError, match="does not describe one"):
        pu.CompressionPlan.load(path)


@pytest.mark.slow
def test_a_narrow_covariance_gets_the_qubits_that_it_needs():
    cov = np.eye(6)
    cov[1, 4] = cov[4, 1] = 0.9995
    with (
        pytest.warns(pu.GridWarning, match="too coarse"),
        pytest.raises(ValueError, match=r"variable [14] needs 8 and has 6. Give them 8 qubits"),
    ):
        pu.compress(*centred(cov), infidelity=1e-2, trainable=False)
    assert pu.compress(*centred(cov, 8), infidelity=1e-2, trainable=False).infidelity <= 1e-2


def test_only_a_pair_or_a_long_chain_is_trained_as_a_train():
    chain = 0.3 ** abs(np.subtract.outer(range(9), range(9)))
    covariances = chain[:2, :2], chain, chain[:4, :4], np.eye(9), correlations(9)
    assert [*map(suits_training, covariances)] == [True, True, False, False, False]


def test_a_singular_covariance_names_its_variables():
    mix = np.array([*np.eye(4), [1, 0, -1, 0]])
    with pytest.raises(ValueError, match=r"from the variables \[0, 2, 4\]. No number of qubits"):
        pu.MultivariateNormal(np.zeros(5), mix @ mix.T)


def test_a_pruned_phase_has_the_error_that_it_states():
    """Against the variance over every reading of three correlated bits on each side."""
    random, signs = np.random.default_rng(0), np.array([*itertools.product([-1, 1], repeat=3)])
    chances = random.dirichlet(np.ones(8), 2)
    own, parents = (signs - p @ signs for p in chances)
    phase = Phase(
        random.normal(size=(3, 3)), own.T * chances[0] @ own, parents.T * chances[1] @ parents
    )
    pruning = pruned(phase, np.full(3, 3), np.array([0, 1, 0]))
    assert pruning.after(len(pruning.columns)).tolist() == [0, 1, 0]
    for steps, stated in enumerate(pruning.errors):
        gap, depths = phase.exact.copy(), pruning.after(steps)
        gap[phase.kept(depths)] -= phase.fitted(depths)[0]
        assert chances[0] @ (own @ gap @ parents.T) ** 2 @ chances[1] == pytest.approx(stated)
