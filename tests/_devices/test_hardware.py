"""``fit`` and ``expectation`` on a device that, like hardware, takes only basic gates and shots."""

import jax
import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from pennylane.devices import preprocess
from references import slopes, table
from scipy import stats

import pl_upsample as pu

GRID, SHOTS = pu.Grid(4, 0.0, 8.0), 20_000
TRUTH = (0.5, 0.8)
COUNTS = np.round(1e5 * table(stats.norm(*TRUTH), GRID, 3))
BASIC = {"RY", "RZ", "CNOT"}


class Chip(qp.devices.Device):
    """Keeps the circuits that it ran. Like many plugins, it may pass over a leading state."""

    def __init__(self, wires, skips_first_state=True):
        super().__init__(wires=wires)
        self.circuits, self._skips = [], skips_first_state
        self._backend = qp.device("default.qubit", wires=wires, seed=3)

    def preprocess_transforms(self, execution_config=None):
        pipeline = qp.CompilePipeline()
        pipeline.add_transform(
            preprocess.decompose,
            stopping_condition=lambda op: op.name in BASIC,
            skip_initial_state_prep=self._skips,
        )
        return pipeline

    def execute(self, circuits, execution_config=None):
        for circuit in circuits:
            assert circuit.shots
            assert {op.name for op in circuit.operations} <= BASIC
        self.circuits.extend(circuits)
        return self._backend.execute(circuits)


def fitted(device, **options):
    options |= {"histogram": COUNTS, "shots": SHOTS, "progress": False}
    return pu.fit(pu.Normal(0, 1), None, GRID, device=device, **options)


@pytest.mark.parametrize("skips_first_state", [True, False])
def test_a_fit_takes_five_circuits_a_step(skips_first_state):
    chip = Chip(["d", "a", "c", "b"], skips_first_state)
    result = fitted(chip)
    assert result.converged
    assert_allclose(list(result.parameters.values()), TRUTH, atol=0.02)
    assert len(chip.circuits) == 5 * len(result.losses)


@pytest.mark.slow
@pytest.mark.usefixtures("_little_effort")
def test_a_fit_through_a_plan_runs_only_the_plans_gates():
    chip = Chip(4)
    result = fitted(chip, infidelity=1e-3, coupling="line")
    assert_allclose(list(result.parameters.values()), TRUTH, atol=0.04)
    pairs = [op.wires for each in chip.circuits for op in each.operations if op.name == "CNOT"]
    assert {abs(control - target) for control, target in pairs} == {1}
    # A shifted state has no plan, so each of the plan's angles is shifted instead.
    most = max(len(each.get_parameters(trainable_only=False)) for each in chip.circuits)
    assert 5 < len(chip.circuits) / len(result.losses) <= 1 + 2 * most


def second_moment(at, device):
    return pu.expectation(lambda x: x**2, pu.Normal(*at), GRID, device=device, shots=10**6)


def exact_second_moment(at):
    return table(stats.norm(*at), GRID, 3) @ np.asarray(GRID.points) ** 2


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_an_expectation_takes_one_circuit_and_two_more_for_each_parameter(wrap):
    chip, at = Chip(5), np.array(TRUTH)
    value = wrap(lambda at: second_moment(at, chip))(at)
    assert value == pytest.approx(exact_second_moment(at), abs=0.03)
    assert len(chip.circuits) == 1
    gradient = wrap(jax.grad(lambda at: second_moment(at, chip)))(at)
    assert_allclose(gradient, slopes(exact_second_moment, at), atol=0.05)
    assert len(chip.circuits) == 1 + 5


class Derived(qp.devices.DefaultQubit):
    """Another package's simulator, which may add noise."""


@pytest.mark.parametrize(
    "make",
    [lambda: qp.noise.insert(Chip(2), qp.RZ, 0.1, position=qp.RY), lambda: Derived(wires=2)],
    ids=["noise transform", "derived simulator"],
)
def test_where_noise_may_be_simulated_each_gate_is_differentiated(make, monkeypatch):
    sizes, execute = [], qp.devices.DefaultQubit.execute

    def counted(self, circuits, execution_config=None):
        sizes.append(len(circuits))
        return execute(self, circuits, execution_config)

    def mean(p):
        coin, grid = pu.Binomial(1, p), pu.Grid.integers(1)
        return pu.expectation(lambda k: k, coin, grid, device=make(), shots=100)

    monkeypatch.setattr(qp.devices.DefaultQubit, "execute", counted)
    jax.grad(mean)(0.3)
    assert sum(sizes) == 1 + 2 * 3  # three angles for the one parameter
