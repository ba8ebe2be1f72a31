import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from oil import daily_returns
from references import table
from scipy import optimize, stats
from settings import precision

import pl_upsample as pu

RETURNS = daily_returns()
OIL = pu.Grid(10, 0.0, 128.0)
GRID = pu.Grid(7, 0.0, 20.0)
SAMPLES = np.random.default_rng(0).normal(1.0, 1.5, 4000)
BINNED = np.round(SAMPLES / GRID.spacing) * GRID.spacing


def values(result):
    assert result.converged, result
    return np.concatenate([np.ravel(value) for value in result.parameters.values()])


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize(
    ("initial", "expected"),
    [
        (pu.Normal(0, 1), {"sigma": 2.5064}),  # outliers lie 40 sigma from this start
        (pu.Laplace(0, 1), {"b": 1.7227}),
        (pu.StudentT(10, 0, 1), {"nu": 3.3583, "sigma": 1.6393}),
    ],
)
def test_oil_returns(initial, expected, device):
    result = pu.fit(initial, RETURNS, OIL, device=device)
    assert result.converged
    assert {name: result.parameters[name] for name in expected} == pytest.approx(expected, 0.01)
    if "nu" in expected:
        assert_allclose(values(result), [3.3546, 0.0554, 1.6392], atol=1e-3)
        assert result.losses[-1] + np.log(OIL.spacing) == pytest.approx(2.2284, abs=1e-3)


@pytest.mark.parametrize(("unit", "x64"), [(1e-3, True), (1e4, True), (1e-3, False), (1e4, False)])
def test_any_unit_from_five_scales_away(unit, x64):
    with precision(x64):
        result = pu.fit(
            pu.Normal(-6.5 * unit, 1.5 * unit), SAMPLES * unit, pu.Grid(7, 0, 20 * unit)
        )
    assert_allclose(values(result) / unit, [BINNED.mean(), BINNED.std()], atol=3e-4)


@pytest.mark.parametrize("start", [(BINNED.mean(), BINNED.std()), (0, 0.02), (3, 20)])
def test_from_the_optimum_from_far_too_narrow_and_from_far_too_wide(start):
    result = pu.fit(pu.Normal(*start), SAMPLES, GRID)
    assert_allclose(values(result), [BINNED.mean(), BINNED.std()], atol=3e-4)
    assert (np.diff(result.losses) < 1e-12).all()


def test_standard_errors_and_printing():
    result = pu.fit(pu.Normal(0, 1), SAMPLES, GRID)
    expected = BINNED.std() / np.sqrt([4000, 8000])
    assert_allclose(list(result.standard_errors.values()), expected, rtol=1e-3)
    lines = str(result).splitlines()
    assert lines[0].startswith("Normal(mu=0.97")
    assert "converged in" in lines[0]
    assert lines[2].split()[0::2] == ["sigma", "+-"]


@pytest.mark.parametrize(
    ("initial", "truth", "grid", "expected"),
    [
        (pu.Cauchy(-4, 1), stats.cauchy(1, 0.4), GRID, [1, 0.4]),
        (pu.Laplace(6, 1), stats.laplace(0, 1), GRID, [0, 1]),  # the optimum is on a kink
        (
            pu.Density(lambda x, mu, s: -(((x - mu) / s) ** 2) / 2, 5, 1),  # s must keep its sign
            stats.norm(0, 1),
            pu.Grid(7, 0.0, 40.0, tails="truncate"),
            [0, 1],
        ),
        (pu.StudentT(30, 6, 1), stats.t(4, 1, 1), GRID, [4, 1, 1]),
        (pu.LogNormal(0, 1), stats.lognorm(0.4, scale=np.e), pu.Grid.between(0, 12, 6), [1, 0.4]),
        (
            pu.Density(lambda x, k, s: (k - 1) * jnp.log(x) - x / s, 1.0, 0.2),
            stats.gamma(3, scale=0.7),
            pu.Grid.between(0.1, 12, 6),
            [3, 0.7],
        ),
    ],
)
def test_every_family_recovers_its_own_table(initial, truth, grid, expected):
    result = pu.fit(initial, grid=grid, histogram=table(truth, grid))
    assert_allclose(values(result), expected, atol=2e-3)
    assert np.isnan(list(result.standard_errors.values())).all()


def test_log_grids_and_discrete_data():
    spot = pu.fit(pu.LogNormal(0, 1), np.exp(SAMPLES), pu.Grid(7, 0.0, 20.0, log=True))
    assert_allclose(values(spot), [BINNED.mean(), BINNED.std()], atol=3e-4)
    heads = pu.fit(pu.Binomial(7, 0.0), [1, 2, 2, 5, 4], pu.Grid.integers(3))
    assert values(heads) == pytest.approx(0.4, abs=1e-4)
    assert heads.standard_errors["p"] == pytest.approx(np.sqrt(0.24 / 35), rel=1e-3)


def test_a_mixture_with_a_frozen_parameter_reaches_scipys_optimum():
    rng = np.random.default_rng(1)
    data = np.concatenate([rng.normal(-2, 0.7, 600), rng.normal(2.5, 1.2, 1400)])
    start = pu.Mixture([1, 1], [pu.Normal(-1, 0.7), pu.Normal(1, 2)])
    result = pu.fit(start, data, GRID, frozen="components[0].sigma")
    x = np.round(data / GRID.spacing) * GRID.spacing

    def loss(t):
        return -np.log(
            t[0] * stats.norm.pdf(x, t[1], 0.7) + (1 - t[0]) * stats.norm.pdf(x, *t[2:])
        ).sum()

    best = optimize.minimize(loss, [0.3, -2, 2.5, 1.2], method="Nelder-Mead", tol=1e-7).x
    assert_allclose(values(result), [best[0], 1 - best[0], *best[1:]], atol=5e-4)
    assert result.distribution.components[0].sigma == 0.7


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_with_shots(device):
    device = qp.device(device, wires=7, seed=0)
    with qp.Tracker(device) as tracker:
        result = pu.fit(pu.Normal(-6.5, 1.5), SAMPLES, GRID, device=device, shots=10_000)
    assert_allclose(values(result), [SAMPLES.mean(), SAMPLES.std()], atol=0.03 * 1.5)
    assert tracker.totals["shots"] == 5 * 10_000 * len(result.losses)


def test_the_cramer_loss_has_its_own_optimum_and_larger_errors():
    result = pu.fit(pu.Normal(0, 1), SAMPLES, GRID, loss="cramer")
    empirical = (BINNED[:, None] <= np.asarray(GRID.points) + 1e-9).mean(axis=0)
    best = optimize.least_squares(
        lambda t: table(stats.norm(*t), GRID, 2).cumsum() - empirical, [0, 1]
    )
    assert_allclose(values(result), best.x, atol=3e-4)
    # The energy-distance estimator of a normal's mean has the efficiency 3 / pi.
    assert result.standard_errors["mu"] == pytest.approx(
        best.x[1] * np.sqrt(np.pi / 3 / 4000), 0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [optax.adam(0.1), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_your_own_optimizer(optimizer):
    result = pu.fit(pu.Normal(0, 1e3), 1e3 * SAMPLES, pu.Grid(7, 0, 2e4), optimizer=optimizer)
    assert_allclose(values(result) / 1e3, [BINNED.mean(), BINNED.std()], atol=3e-4)


@pytest.mark.filterwarnings("ignore::pl_upsample.GridWarning")
@pytest.mark.parametrize(
    ("initial", "options", "message"),
    [
        (pu.Normal(-6, 1), {"max_steps": 2}, "not converged in 2 steps"),
        (pu.Normal(0, 1), {"optimizer": optax.sgd(1e-9), "max_steps": 30}, "not converged"),
        (pu.Normal(0, 1), {"shots": 5, "max_steps": 50}, "not converged"),
        (pu.Density(lambda x, a, b: -((x - a - b) ** 2) / 4, 0, 0), {}, "cannot be told apart"),
    ],
)
def test_converged_is_truthful(initial, options, message):
    result = pu.fit(initial, SAMPLES, GRID, **options)
    assert not result.converged
    assert message in result.message


def test_long_runs_show_a_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr("pl_upsample._base.progress._AFTER_SECONDS", 0)
    for progress in (True, False):
        pu.fit(pu.Binomial(3, 0.9), [1, 2], pu.Grid.integers(2), progress=progress)
        assert ("fit:" in capsys.readouterr().err) == progress


@pytest.mark.parametrize("kind", [list, jnp.array, pd.Series, pd.DataFrame])
def test_kinds_of_data(kind):
    result = pu.fit(pu.Binomial(3, 0.5), kind([1, 2, 3]), pu.Grid.integers(2))
    assert values(result) == pytest.approx(2 / 3, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": [1, np.nan, None, np.inf]}, "4 samples 2 are NaN and 1 are infinite. Remove"),
        ({"data": pd.Series([1, None], dtype="Int64")}, "1 are NaN"),
        ({"data": np.ma.masked_equal([1, 2], 2)}, "1 are NaN"),
        ({"data": []}, "0 samples"),
        ({"data": [0, 11, -30]}, "2 of its 3 samples are outside.*Widen the grid"),
        ({"data": [-1, 1], "grid": pu.Grid(3, 0, 4, log=True)}, "1 of its 2 samples are outside"),
        ({"data": np.ones((3, 2))}, r"shape \(samples,\)"),
        ({"data": None}, "exactly one of data and histogram"),
        ({"data": None, "histogram": [1, 2]}, r"histogram must have shape \(128,\)"),
        ({"data": None, "histogram": -np.ones(128)}, "histogram must be finite and not negative"),
        ({"frozen": "nu"}, "Choose from mu, sigma"),
        ({"frozen": ["mu", "sigma"]}, "must have a parameter to train"),
        ({"initial": stats.norm()}, "must have a parameter to train"),
        ({"initial": pu.Normal([0, 1], 1)}, "is a batch"),
        (
            {"initial": pu.LogNormal(0, 1), "data": [-1, 1], "grid": pu.Grid.between(-2, 5, 3)},
            "1 of 2 samples have probability zero",
        ),
        ({"initial": pu.Binomial(3, 0.5), "data": [1.5], "grid": pu.Grid.integers(2)}, "integers"),
        ({"loss": "likelihood", "shots": 100}, 'loss must be "cramer" with shots'),
        ({"device": qp.device("default.qubit", wires=2)}, "at least 7 wires"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        pu.fit(**{"initial": pu.Normal(0, 1), "data": [0.0, 1.0], "grid": GRID} | arguments)


def test_a_further_fit_compiles_nothing_and_uses_its_own_data(caplog):
    def fit(seed, start, grid):
        data = stats.t(4, seed, 1 + seed).rvs(500, random_state=seed)
        found = pu.fit(start, data, grid, progress=False).parameters
        assert_allclose(list(found.values()), stats.t.fit(data), rtol=0.03, atol=0.01)

    fit(0, pu.StudentT(10, 0, 1), pu.Grid(10, 0.0, 64.0))
    with jax.log_compiles():
        fit(1, pu.StudentT(5, 2, 3), pu.Grid(10, 1.0, 80.0))
    assert [r.message for r in caplog.records if r.message.startswith("Compiling")] == []


def test_a_further_fit_sees_what_a_density_now_closes_over():
    density = pu.Density(lambda x, mu: -((x - mu - offset) ** 2) / 2, 0.0)
    grid = pu.Grid.between(-6, 6, 5)
    for offset in (0.0, 1.0):
        result = pu.fit(density, None, grid, histogram=stats.norm.pdf(grid.points), progress=False)
        assert result.distribution.params[0] == pytest.approx(-offset, abs=1e-3)
