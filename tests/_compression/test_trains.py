"""Many variables, compressed without a table."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from chips import assert_on_edges, assert_true_to_its_figures, gates_of, line, state_of_plan
from numpy.testing import assert_allclose
from readback import chain_infidelity, cores_of, covariance
from references import slopes
from scipy import stats
from settings import precision
from stored_plans import FILES, FOLDER

import pl_upsample as pu
from pl_upsample._compression import methods
from pl_upsample._compression.methods.mps import carriages, planning
from pl_upsample._compression.methods.shifts.planning import SHIFTS

pytestmark = pytest.mark.usefixtures("_little_effort", "_no_shifts")

GRID, X = pu.Grid.between(-4, 4, 6), np.linspace(-4, 4, 64)
SMALL, Y = pu.Grid.between(-4, 4, 4), np.linspace(-4, 4, 16)


@pytest.fixture
def _no_shifts(monkeypatch):
    monkeypatch.setattr(methods, "METHODS", [m for m in methods.METHODS if m is not SHIFTS])


def chain(count, correlation):
    index = np.arange(count)
    return pu.MultivariateNormal(np.zeros(count), correlation ** abs(index[:, None] - index))


def state_from(density, *axes):
    p = density(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)).ravel()
    return np.sqrt(p / p.sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "correlation", "infidelity", "most"),
    [(3, 0.5, 1e-3, 120), (9, 0.3, 1e-2, 160), (17, 0.5, 1e-2, 636)],  # 1.2 * 530
)
def test_chains_against_their_closed_form(count, correlation, infidelity, most):
    plan = pu.compress(
        chain(count, correlation), (GRID,) * count, infidelity=infidelity, trainable=False
    )
    found = chain_infidelity(cores_of(plan, 6), X, correlation)
    assert found <= infidelity
    assert plan.cnots <= most
    assert plan.estimated == (count > 4) == (0 < plan.standard_error < infidelity / 100)
    assert plan.infidelity == pytest.approx(found, abs=4 * plan.standard_error + 1e-10)


@pytest.mark.slow
def test_the_slope_of_a_covariance_at_nine_variables(monkeypatch):
    monkeypatch.setattr("pl_upsample._compression.compress._EFFORT", 4.0)
    plan = pu.compress(chain(9, 0.3), (GRID,) * 9, infidelity=1e-2)
    assert plan.cnots <= 2 * 160
    _, slope = jax.jvp(lambda r: plan.angles_for(chain(9, r)), (0.3,), (1.0,))
    ends = [cores_of(plan, 6, plan.angles + step * slope) for step in (-1e-4, 1e-4)]
    for i in (0, 4, 7):
        low, high = (covariance(each, X, i, i + 1) for each in ends)
        assert (high - low) / 2e-4 == pytest.approx(1, abs=0.05)
    moved = chain(9, 0.33)
    found = chain_infidelity(cores_of(plan, 6, plan.angles_for(moved)), X, 0.33)
    assert plan.infidelity_for(moved) == pytest.approx(found, rel=1e-3)


@pytest.mark.slow
def test_a_pair_is_short_while_trainable():
    plan = pu.compress(chain(2, 0.6), grids := (pu.Grid(5, 0.0, 8.0),) * 2, infidelity=1e-4)
    assert_true_to_its_figures(plan, np.asarray(pu.amplitudes(chain(2, 0.6), grids)), 1e-4)
    assert plan.cnots <= 130


SHAPE = np.asarray(chain(4, 0.3).cov)
STUDENT = stats.multivariate_t(np.zeros(4), SHAPE, df=7)
WELLS = pu.Density(lambda x: -((x**2 / 4 - 1) ** 2).sum(-1) - 0.05 * (jnp.diff(x) ** 2).sum(-1))
STEPS = (
    pu.Normal(0, 1),
    *(pu.Conditional(lambda x: pu.Normal(jnp.tanh(x) / 2, 1), i) for i in range(3)),
)


def steps_density(x):
    later = stats.norm.pdf(x[..., 1:], means := np.tanh(x[..., :-1]) / 2)
    return stats.norm.pdf(x[..., 0]) * (later / stats.norm.pdf(Y, means[..., None]).sum(-1)).prod(
        -1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "density"),
    [(STUDENT, STUDENT.pdf), (WELLS, lambda x: np.exp(WELLS.log_pdf(x))), (STEPS, steps_density)],
    ids=["student", "density", "conditionals"],
)
def test_the_estimate_is_against_the_density(distribution, density, monkeypatch):
    """The train is made poor here, so that an estimate against it would be far off."""
    monkeypatch.setattr(planning, "EXACT_QUBITS", 0)
    monkeypatch.setattr(carriages, "_MOST_RANK", 2)
    monkeypatch.setattr(methods, "METHODS", [planning.TRAIN._replace(takes=lambda *_: True)])
    plan = pu.compress(distribution, (SMALL,) * 4, infidelity=6e-2, trainable=False)
    found = 1 - abs(state_of_plan(plan) @ state_from(density, Y, Y, Y, Y)) ** 2
    assert found <= 6e-2
    assert plan.infidelity == pytest.approx(found, abs=4 * plan.standard_error)
    assert 0 < plan.standard_error < found / 30


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"coupling": "line"}, {"minimize": "rotations"}], ids=str)
def test_a_train_for_a_chip_with_unlike_variables(options, tmp_path):
    """A bond is wider than the one-qubit variable that it passes."""
    grids = pu.Grid.between(-4, 4, 6), pu.Grid.between(-0.5, 0.5, 1), pu.Grid.between(-4, 4, 8)
    normal = stats.multivariate_normal([0.2, 0, 0], [[1, 0.1, 0.55], [0.1, 1, 0], [0.55, 0, 1]])
    with pytest.warns(pu.GridWarning, match="outside the window"):
        plan = pu.compress(normal, grids, infidelity=4e-3, trainable=False, **options)
    state = state_from(normal.pdf, X, [-0.5, 0.5], np.linspace(-4, 4, 256))
    assert_true_to_its_figures(plan, state, 4e-3)
    assert plan.cnots < 150
    if "coupling" in options:
        assert_on_edges(gates_of(plan), line(15))
    plan.save(tmp_path / "plan.json")
    loaded = pickle.loads(pickle.dumps(pu.CompressionPlan.load(tmp_path / "plan.json")))
    assert abs(state_of_plan(loaded, loaded.angles_for(state**2)) @ state) ** 2 > 1 - 4e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "grids",
    [
        (pu.Grid.between(-4, 4, 5, sampling="cell"),) * 3,
        (pu.Grid(11, 0.0, 6.0, tails="truncate"), pu.Grid(4, 0.5, 6.0)),
    ],
    ids=["cells", "wrapped, with further bits"],
)
def test_other_grids_without_their_table(grids, monkeypatch):
    for module in ("methods.mps.planning", "reading"):
        monkeypatch.setattr(f"pl_upsample._compression.{module}.EXACT_QUBITS", 0)
    normal = chain(len(grids), 0.3)
    plan = pu.compress(normal, grids, infidelity=5e-3, trainable=False)
    found = 1 - abs(state_of_plan(plan) @ pu.amplitudes(normal, grids).real) ** 2
    assert plan.estimated
    assert plan.infidelity == pytest.approx(float(found), abs=4 * plan.standard_error + 1e-5)


@pytest.mark.slow
def test_independent_neighbours_have_a_slope_in_their_correlation():
    """This moves a mean, a correlation of 0.3, and one of 0, all in float32."""
    plan, x = pu.CompressionPlan.load(FOLDER / "train.json"), np.linspace(-4, 4, 32)
    first, second, third = (each.ravel() for each in np.meshgrid(x, x, x, indexing="ij"))

    @qp.qnode(qp.device("lightning.qubit", wires=15))
    def circuit(angles):
        pu.CompressedStatePrep(angles, plan, range(15))
        return qp.probs()

    def angles_for(t):
        return plan.angles_for(FILES["train"][0](t))

    with precision(False):
        slope = np.asarray(jax.jit(jax.jacfwd(angles_for))(0.0), float)
        reverse = jax.jit(jax.grad(lambda t: angles_for(t) @ slope))(0.0)
    assert float(reverse) == pytest.approx(slope @ slope, rel=0.01)
    moments = np.stack([first, first * second, second * third])
    found = slopes(lambda t: moments @ circuit(plan.angles + t[0] * slope), [0.0], 1e-4)
    assert_allclose(found.ravel(), 1, atol=0.1)


@pytest.mark.slow
def test_a_site_that_no_search_could_finish_is_refused_without_one(monkeypatch):
    monkeypatch.delattr("pl_upsample._compression.methods.mps.sites.searched")
    with pytest.raises(ValueError, match="variables 0 and 1, 1 and 2, 2 and 3 is too strong"):
        pu.compress(chain(4, 0.9), (pu.Grid.between(-4, 4, 7),) * 4, infidelity=4e-3)


@pytest.mark.slow
def test_a_strong_coupling_is_refused_by_name():
    cov = np.eye(7)
    cov[2, 5] = cov[5, 2] = 0.98
    with pytest.raises(ValueError, match="cannot be met: the coupling of the variables 2 and 5 is"):
        pu.compress(pu.MultivariateNormal(np.zeros(7), cov), (GRID,) * 7, infidelity=1e-2)


@pytest.mark.parametrize(
    ("distribution", "grid", "message"),
    [
        (WELLS, pu.Grid(6, 0.0, 8.0), 'but 12 are. Use tails="truncate"'),
        (pu.Density(lambda x: jnp.log(x[0])), GRID, "finite density at every grid point"),
        (pu.Density(lambda x: jnp.where(x[0] > 9, 0, -jnp.inf)), GRID, "no grid point was found"),
        (pu.Mixture([1, 1], [WELLS, WELLS]), GRID, "Write it all as one Density"),
    ],
)
def test_what_a_train_cannot_do_is_refused(distribution, grid, message):
    with pytest.raises(ValueError, match=message):
        pu.compress(distribution, (grid,) * 12, infidelity=1e-2)


@pytest.mark.slow
def test_warnings_are_about_the_grid_that_was_passed():
    """Both are sampled on cells that are wider than the peak, but only one is that coarse."""
    narrow = pu.Normal(0, 1e-7)
    with pytest.raises(ValueError, match=r"best reached is 1, with a core"):
        pu.compress(narrow, pu.Grid(40, 0.0, 8.0, tails="truncate"), infidelity=1e-4)
    with (
        pytest.warns(pu.GridWarning, match="its spacing is 2.4e-07"),
        pytest.raises(ValueError, match="best"),
    ):
        pu.compress(narrow, pu.Grid(25, 0.0, 8.0, tails="truncate"), infidelity=1e-4)


def portfolio(correlation, p=0.1):
    def borrower(z):
        return pu.Binomial(1, jax.nn.sigmoid(jnp.log(p / (1 - p)) - correlation * z))

    return pu.Normal(0, 1), *[pu.Conditional(borrower, on=0)] * 3


def portfolio_state(correlation):
    p = 1 / (1 + 9 * np.exp(correlation * Y))
    table = np.column_stack([1 - p, p])
    joint = np.einsum("z,za,zb,zc->zabc", stats.norm.pdf(Y), table, table, table).ravel()
    return np.sqrt(joint / joint.sum())


FACTOR = (SMALL, *[pu.Grid.integers(1)] * 3)


@pytest.mark.parametrize("options", [{}, {"coupling": "line"}], ids=str)
def test_a_network_keeps_few_parities(options):
    plan = pu.compress(portfolio(0.7), FACTOR, infidelity=1e-2, trainable=False, **options)
    assert_true_to_its_figures(plan, portfolio_state(0.7), 1e-2)
    if options:
        assert_on_edges(gates_of(plan), line(7))
    else:
        assert plan.cnots < (11 + 3 * 15) / 2
    with pytest.raises(ValueError, match="with the same parents"):
        plan.angles_for(chain(4, 0.3))


@pytest.mark.slow
def test_a_network_follows_a_correlation_that_starts_at_zero():
    plan = pu.compress(portfolio(0.0), FACTOR, infidelity=1e-3)
    angles_for = jax.jit(lambda c: plan.angles_for(portfolio(c)))
    observable = np.kron(np.kron(Y, [0, 1]), np.ones(4))
    found = slopes(
        lambda t: observable @ abs(state_of_plan(plan, angles_for(*t))) ** 2, [0.0], 1e-4
    )
    assert found == pytest.approx(-0.09, rel=0.05)
    error = 1 - abs(state_of_plan(plan, angles_for(0.2)) @ portfolio_state(0.2)) ** 2
    assert plan.infidelity_for(portfolio(0.2)) == pytest.approx(error, rel=1e-8)
