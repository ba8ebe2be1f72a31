"""``estimate`` and ``fit`` through compressed circuits."""

import chips
import jax.numpy as jnp
import numpy as np
import optax
import pennylane as qp
import pytest
from oil import daily_returns
from references import CALL
from scipy import stats

import pl_upsample as pu
from pl_upsample._estimation import oracles, schedule
from pl_upsample._fitting import objective, planner, uncompiled

SQUARE = (jnp.square, pu.Normal(0.3, 1), pu.Grid(4, 0.0, 8.0, tails="truncate"))


def truth(payoff, reference, grid):
    x = np.asarray(grid.points)
    return reference.pdf(x) @ payoff(x) / reference.pdf(x).sum()


MEAN_SQUARE = truth(np.square, stats.norm(0.3), SQUARE[2])


@pytest.fixture
def tapes(monkeypatch):
    """The circuits that are run."""
    found, execute = [], qp.execute
    monkeypatch.setattr(qp, "execute", lambda t, *a, **k: found.extend(t) or execute(t, *a, **k))
    return found


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize(
    ("device", "coupling"),
    [
        (None, None),
        ("lightning.qubit", "line"),
        (qp.device("default.qubit", wires=5), None),  # with no wire to spare
        (qp.device("default.mixed", wires=5), [(0, 2), (2, 4), (4, 1), (4, 3)]),
    ],
)
@pytest.mark.slow
def test_the_grover_circuits_are_as_reported(device, coupling, tapes):
    options = {"compressed": True, "coupling": coupling, "device": device}
    result = pu.estimate(*SQUARE, epsilon=0.15, seed=0, **options)
    assert result.interval[0] < MEAN_SQUARE < result.interval[1] <= result.interval[0] + 0.3
    assert abs(result.bias) <= 0.15 / 4
    theta, steps = np.arcsin(np.sqrt((MEAN_SQUARE + result.bias) / 16)), []
    for tape in list(tapes):
        cnots = sum(len(gate.wires) > 1 for gate in tape.operations)
        assert cnots == sum(gate.name == "CNOT" for gate in tape.operations)
        k, rest = divmod(cnots - result.cnots, result.step_cnots)
        exact = qp.tape.QuantumScript(tape.operations, [qp.probs(0)])
        flagged = qp.device("lightning.qubit", wires=6).execute(exact)[1]
        assert (rest, flagged) == (0, pytest.approx(np.sin((2 * k + 1) * theta) ** 2, abs=1e-9))
        if coupling:
            chips.assert_on_edges(
                tape.operations, chips.line(5) if coupling == "line" else coupling
            )
        steps.append(k)
    assert max(steps) > 2


@pytest.mark.usefixtures("_little_effort")
def test_the_interval_is_widened_by_the_bias(monkeypatch):
    asked = []
    monkeypatch.setattr(schedule, "narrow", lambda _, e, *a: asked.append(e) or (0.25, 0.25))
    result = pu.estimate(*SQUARE, epsilon=0.15, compressed=True)
    assert abs(result.bias) > 1e-6
    assert result.interval == pytest.approx((4 - abs(result.bias), 4 + abs(result.bias)), abs=1e-12)
    assert 16 * asked[0] == pytest.approx(0.15 - abs(result.bias), abs=1e-12)


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.slow
def test_a_circuit_with_too_much_bias_is_replaced(monkeypatch):
    monkeypatch.setattr(oracles, "BIAS_SHARE", 1e-4)
    result = pu.estimate(*SQUARE, epsilon=0.2, compressed=True, seed=0)
    assert abs(result.bias) <= 2e-5


@pytest.mark.slow
@pytest.mark.usefixtures("_little_effort")
def test_coverage_over_200_seeds():
    options = {"epsilon": 0.3, "compressed": True, "device": "lightning.qubit"}
    low, high = np.array([pu.estimate(*SQUARE, seed=s, **options).interval for s in range(200)]).T
    assert (high - low <= 0.6).all()
    assert len(set(low)) > 20
    assert ((low <= MEAN_SQUARE) & (high >= MEAN_SQUARE)).mean() >= 0.95


@pytest.mark.slow
def test_the_tutorials_call_on_12_qubits():
    grid = pu.Grid.between(*CALL[2].points[np.array([0, -1])], 12)
    result = pu.estimate(*CALL[:2], grid, epsilon=1e-3, compressed=True, seed=0)
    spot = stats.lognorm(0.13241694217637887, scale=np.exp(0.6898595093270685))
    assert result.interval[0] < truth(CALL[0], spot, grid) < result.interval[1]
    assert result.cnots <= 25
    assert 0 < result.step_cnots - 2 * result.cnots <= 6 * 13 - 12


@pytest.mark.usefixtures("_little_effort")
def test_several_variables():
    pair = pu.MultivariateNormal([0.2, 0], [[1, 0.5], [0.5, 1]])
    grids = (pu.Grid(3, 0.0, 8.0),) * 2
    result = pu.estimate(jnp.add, pair, grids, epsilon=0.1, compressed=True, seed=0)
    assert result.interval[0] < 0.2 < result.interval[1]


def test_the_exact_oracle_reports_its_cnots():
    result = pu.estimate(*CALL, epsilon=0.1, seed=0)
    assert (result.cnots, result.step_cnots, result.bias) == (4 + 8, 2 * 12 + 12, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pu.estimate(*SQUARE, epsilon=1, coupling="line"), "Pass compressed=True"),
        (
            lambda: pu.estimate(*SQUARE, epsilon=1, compressed=True, coupling=chips.line(4)),
            "must connect 5 qubits",
        ),
        (lambda: pu.estimate(*SQUARE, epsilon=1e-8, compressed=True), "hours"),
        (lambda: pu.fit(SQUARE[1], [0, 1], SQUARE[2], coupling="line"), "Pass an infidelity"),
        (lambda: pu.fit(SQUARE[1], [0, 1], SQUARE[2], infidelity=2), "infidelity must lie"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(ValueError, match=message):
        call()


GRID = pu.Grid(4, 0.0, 12.0)
SAMPLES = np.random.default_rng(0).normal(1.0, 0.9, 2000)


@pytest.fixture
def plans(monkeypatch):
    """The plans that a fit makes."""
    found, planned = [], planner.planned
    monkeypatch.setattr(planner, "planned", lambda *a: found.append(planned(*a)) or found[-1])
    return found


@pytest.mark.slow
@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize(
    "options",
    [
        {"coupling": "line"},
        {"device": qp.device("lightning.qubit", wires=4, seed=0), "shots": 4000},
        {"optimizer": optax.adam(0.2), "loss": "cramer", "tolerance": 0.01},
    ],
    ids=["likelihood", "shots", "adam"],
)
def test_a_fit_plans_again_and_ends_with_a_good_circuit(options, plans):
    """The start is so flat that its circuit is too short for the optimum."""
    result = pu.fit(pu.Normal(-0.5, 4.0), SAMPLES, GRID, infidelity=3e-3, **options)
    assert result.converged
    assert len(plans) > 1
    binned = np.round(SAMPLES / 0.75) * 0.75
    assert result.parameters == pytest.approx(
        {"mu": binned.mean(), "sigma": binned.std()}, rel=0.03
    )
    state = np.asarray(pu.amplitudes(result.distribution, GRID))
    chips.assert_true_to_its_figures(result.plan, state, 3e-3)
    assert result.plan.infidelity_for(result.distribution) == pytest.approx(result.plan.infidelity)
    if "coupling" in options:
        chips.assert_on_edges(chips.gates_of(result.plan), chips.line(4))


@pytest.mark.usefixtures("_little_effort")
def test_the_loss_is_read_off_the_compressed_circuit(plans):
    grids = (pu.Grid(3, 1.0, 8.0), pu.Grid.integers(1))
    data = np.column_stack([SAMPLES, SAMPLES > 1.5])
    start = (pu.Normal(1, 1), pu.Binomial(1, 0.3))
    result = pu.fit(start, data, grids, infidelity=0.05, loss="cramer", max_steps=1)
    shares = np.histogram2d(*data.T, [np.arange(-3.5, 5), [-0.5, 0.5, 1.5]])[0] / len(data)

    def loss(p):
        return np.mean((p.reshape(8, 2) - shares).cumsum(axis=0).cumsum(axis=1) ** 2)

    through = loss(abs(chips.state_of_plan(plans[0])) ** 2)
    assert result.losses[0] == pytest.approx(through, rel=1e-3)
    assert loss(np.asarray(pu.probabilities(start, grids))) != pytest.approx(through, rel=1e-2)


@pytest.mark.slow
@pytest.mark.usefixtures("_little_effort")
def test_one_compiled_loss_serves_every_plan(plans):
    objective._compiled_gradient.cache_clear()
    pu.fit(pu.Normal(-0.5, 2.5), SAMPLES, GRID, infidelity=3e-3)
    assert len(plans) > objective._compiled_gradient.cache_info().misses == 1


@pytest.mark.slow
@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize("library", [np, jnp], ids=["numpy", "jax"])
def test_a_noisy_fit_is_the_same_before_its_gates_are_compiled(library, monkeypatch):
    device = qp.device("default.mixed", wires=3)
    device = qp.noise.insert(device, qp.DepolarizingChannel, [library.array(0.002)], "all")

    def losses():
        start, grid = pu.Normal(0.8, 1.1), pu.Grid(3, 1.0, 8.0)
        return pu.fit(start, SAMPLES, grid, infidelity=0.02, device=device, max_steps=2).losses

    objective._compiled_gradient.cache_clear()
    found = losses()
    assert library is jnp or objective._compiled_gradient.cache_info().misses == 0
    monkeypatch.setattr(uncompiled, "_RUNS", 0)
    assert found == pytest.approx(losses(), rel=1e-9)


@pytest.mark.slow
def test_the_oil_returns():
    start, grid = pu.StudentT(3.6, 0, 1.5), pu.Grid(10, 0.0, 128.0)
    result = pu.fit(start, daily_returns(), grid, infidelity=1e-4)
    assert result.converged
    assert result.parameters["sigma"] == pytest.approx(1.6392, rel=0.03)  # the exact loader's
