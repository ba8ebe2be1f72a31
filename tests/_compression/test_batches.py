"""Data sets: one layout, and a row of angles for each sample. PennyLane simulates the gates."""

import functools
import itertools
import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest

import pl_upsample as pu
from pl_upsample._compression.batches import growth, planning
from pl_upsample._compression.files import PLAN_FILE


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def unit(samples):
    padding = [(0, 2 ** (length - 1).bit_length() - length) for length in samples.shape[1:]]
    rows = np.pad(samples, [(0, 0), *padding]).reshape(len(samples), -1)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def batch(samples):
    return pu.Amplitudes(samples, batched=True)


def loaded(plan, angles, device="default.qubit"):
    @qp.qnode(qp.device(device, wires=plan.wires))
    def circuit():
        pu.CompressedStatePrep(angles, plan, plan.wires)
        return qp.state()

    return circuit()


def overlaps(plan, angles, samples):
    return (unit(samples).conj() * loaded(plan, angles)).sum(axis=-1)


def infidelity(plan, angles, samples):
    return np.mean(1 - abs(overlaps(plan, angles, samples)) ** 2)


SAMPLES = noise(12, 3, 4)
COMPLEX = noise(5, 8) + 1j * noise(5, 8, seed=1)


@functools.cache
def plan_of(kind):
    samples = COMPLEX if "complex" in kind else SAMPLES
    budget = 100 if "exact" in kind else 2 if "complex" in kind else 4
    return pu.compress(batch(samples), max_cnots=budget), samples


KINDS = ["real", "complex", "exact", "exact complex"]


@pytest.fixture(scope="module")
def digits():
    return pytest.importorskip("sklearn.datasets").load_digits()


@pytest.mark.parametrize("kind", KINDS)
def test_the_gates_load_each_sample_with_its_sign_and_the_stated_mean_infidelity(kind):
    plan, samples = plan_of(kind)
    assert plan.angles.shape == (len(samples), plan.rotations)
    assert plan.infidelity == pytest.approx(infidelity(plan, plan.angles, samples), abs=1e-12)
    assert plan.infidelity < (1e-12 if "exact" in kind else 0.1)
    assert overlaps(plan, plan.angles, samples).real.min() > 0.9
    gates = pu.CompressedStatePrep(plan.angles, plan, plan.wires).decomposition()
    assert sum(gate.name == "CNOT" for gate in gates) == plan.cnots
    assert plan.infidelity_for(batch(samples)) == pytest.approx(plan.infidelity, abs=1e-12)


def test_lightning_broadcasts_too():
    plan, _ = plan_of("real")
    expected = loaded(plan, plan.angles)
    np.testing.assert_allclose(loaded(plan, plan.angles, "lightning.qubit"), expected, atol=1e-12)


def test_a_sample_gets_the_same_angles_in_any_company_and_form():
    plan, samples = plan_of("real")
    for found, expected in [
        (plan.angles_for(batch(samples[::-1])), plan.angles[::-1]),
        (plan.angles_for(pu.Amplitudes(7 * samples[5])), plan.angles[5]),
        (plan.angles_for(samples[5]), plan.angles[5]),
        (plan.angles_for(samples[:1]), plan.angles[:1]),
        (plan.angles_for(unit(samples)), plan.angles),
        (jax.jit(jax.vmap(plan.angles_for))(samples), plan.angles),
    ]:
        assert found.shape == expected.shape
        np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.slow
def test_samples_far_from_the_set_do_about_as_well_as_in_a_plan_of_their_own():
    bumps = (
        np.exp(-((np.arange(32) - np.linspace(8, 24, 20)[:, None]) ** 2) / 30) + noise(20, 32) / 20
    )
    plan, far = pu.compress(batch(bumps), max_cnots=8), noise(40, 32, seed=1)
    own = pu.compress(batch(far), max_cnots=8)
    assert infidelity(plan, plan.angles_for(batch(far)), far) < 1.4 * own.infidelity
    assert infidelity(plan, plan.angles_for(batch(-np.eye(32))), np.eye(32)) < 1e-9


def test_a_budget_is_kept_and_a_larger_one_is_no_worse():
    plans = [pu.compress(batch(SAMPLES), max_cnots=count) for count in range(12)]
    assert all(plan.cnots <= count for count, plan in enumerate(plans))
    assert all(b.infidelity <= a.infidelity + 1e-9 for a, b in itertools.pairwise(plans))


@pytest.mark.parametrize("allowed", [0.3, 1e-2, 1e-6])
def test_an_infidelity_is_met_with_fewer_cnots_than_the_exact_circuit(allowed):
    plan = pu.compress(batch(SAMPLES), infidelity=allowed)
    assert infidelity(plan, plan.angles, SAMPLES) <= allowed
    assert plan.cnots < 11
    with pytest.raises(ValueError, match=f"best reached is .*, with {plan.cnots - 1} CNOTs"):
        pu.compress(batch(SAMPLES), infidelity=allowed, max_cnots=plan.cnots - 1)


def test_what_no_chain_reaches_gets_the_exact_circuit(monkeypatch):
    monkeypatch.setattr(planning, "MOST_ANGLES", 8)
    plan = pu.compress(batch(SAMPLES), infidelity=1e-3)
    assert plan.cnots == 11
    assert infidelity(plan, plan.angles, SAMPLES) < 1e-12


def test_rare_samples_that_the_search_did_not_see_still_count(monkeypatch):
    monkeypatch.setattr(growth, "_MOST_ROWS", 8)
    monkeypatch.setattr(planning, "_CHECK_WORK", 0)
    samples = np.ones((200, 8))
    samples[::70] = noise(3, 8)
    plan = pu.compress(batch(samples), infidelity=1e-5)
    assert infidelity(plan, plan.angles, samples) <= 1e-5
    assert plan.cnots < 4


@pytest.mark.parametrize("samples", [noise(3, 2), noise(1, 4), np.eye(8)[:2] + np.eye(8)[:5:-1]])
def test_tiny_and_symmetric_sets(samples):
    plan = pu.compress(batch(samples), infidelity=1e-8)
    assert infidelity(plan, plan.angles, samples) <= 1e-8
    assert plan.cnots == plan.n_qubits - 1


@pytest.mark.parametrize("budget", [5, 100])
def test_every_cnot_lies_on_the_coupling(budget):
    edges = [(0, 2), (2, 1), (2, 3)]
    plan = pu.compress(batch(SAMPLES), max_cnots=budget, coupling=edges)
    gates = pu.CompressedStatePrep(plan.angles, plan, plan.wires).decomposition()
    used = [frozenset(gate.wires) for gate in gates if gate.name == "CNOT"]
    assert set(used) <= set(map(frozenset, edges))
    assert len(used) == plan.cnots <= budget
    assert plan.infidelity == pytest.approx(infidelity(plan, plan.angles, SAMPLES), abs=1e-12)


def test_a_plan_takes_its_wires_from_a_larger_chip(tmp_path):
    edges = [(10, 12), (12, 15), (15, 20), (20, 21), (15, 30)]
    plan = pu.compress(batch(SAMPLES), max_cnots=4, coupling=edges)
    gates = pu.CompressedStatePrep(plan.angles, plan, plan.wires).decomposition()
    assert {tuple(sorted(gate.wires)) for gate in gates if gate.name == "CNOT"} <= set(edges)
    plan.save(tmp_path / "plan.json")
    assert pu.CompressionPlan.load(tmp_path / "plan.json").wires == plan.wires


def test_minimising_depth_fills_the_layers():
    assert pu.compress(batch(noise(8, 64)), max_cnots=6, minimize="depth").depth == 2


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow_if(when=lambda case: case["kind"] != "real")
def test_derivatives_match_finite_differences(kind):
    plan, samples = plan_of(kind)
    new, move = samples[:3] + noise(*samples[:3].shape, seed=2), samples[2:5]
    weights = noise(3, plan.rotations)

    def total(step):
        return (weights * plan.angles_for(batch(new + step * move))).sum()

    expected = float(total(1e-6) - total(-1e-6)) / 2e-6
    assert abs(expected) > 0.1
    assert jax.jit(jax.grad(total))(0.0) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_second_derivatives_and_that_of_the_infidelity_match_finite_differences():
    plan, samples = plan_of("real")

    def lost(step):
        return plan.infidelity_for(batch(samples[:2] + step * samples[2:4]))

    slope = jax.grad(lost)
    assert slope(0.3) == pytest.approx(float(lost(0.300001) - lost(0.299999)) / 2e-6, rel=1e-5)
    expected = float(slope(0.300001) - slope(0.299999)) / 2e-6
    assert jax.hessian(lost)(0.3) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_torch_and_autograd_give_the_gradient_of_jax():
    torch = pytest.importorskip("torch")
    plan, samples = plan_of("real")
    expected = jax.grad(lambda x: plan.angles_for(batch(x))[:, -1].sum())(samples[:3])
    found = qp.grad(lambda x: plan.angles_for(batch(x))[:, -1].sum())(qp.numpy.array(samples[:3]))
    np.testing.assert_allclose(found, expected, atol=1e-8)
    x = torch.tensor(samples[:3], requires_grad=True)
    plan.angles_for(batch(x))[:, -1].sum().backward()
    np.testing.assert_allclose(x.grad, expected, atol=1e-8)


@pytest.mark.slow
def test_a_torch_layer_trains_the_layer_before_it():
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    plan = pu.compress(batch(noise(16, 16)), max_cnots=5)

    @qp.qnode(qp.device("default.qubit"))
    def circuit(inputs, weights):
        pu.CompressedStatePrep(plan.angles_for(batch(inputs)), plan, plan.wires)
        qp.BasicEntanglerLayers(weights, plan.wires, qp.RY)
        return qp.expval(qp.Z(0))

    first = torch.nn.Linear(2, 16)
    model = torch.nn.Sequential(first, qp.qnn.TorchLayer(circuit, {"weights": (1, 4)}))
    x = torch.randn(12, 2)
    optimiser, losses = torch.optim.Adam(first.parameters(), 0.1), []
    for _ in range(20):
        optimiser.zero_grad()
        (loss := ((model(x) - x[:, 0].sign()) ** 2).mean()).backward()
        optimiser.step()
        losses.append(loss.item())
    assert model(x).dtype == torch.float32
    assert losses[-1] < losses[0] / 3


def test_a_quantum_kernel_is_near_that_of_the_exact_states():
    plan = pu.compress(batch(SAMPLES[:4]), infidelity=1e-4)

    @qp.qnode(qp.device("default.qubit"))
    def circuit(first, second):
        pu.CompressedStatePrep(first, plan, plan.wires)
        qp.adjoint(pu.CompressedStatePrep(second, plan, plan.wires))
        return qp.expval(qp.Projector([0] * 4, plan.wires))

    expected = (unit(SAMPLES[:4]) @ unit(SAMPLES[:4]).T) ** 2
    np.testing.assert_allclose(
        qp.kernels.square_kernel_matrix(plan.angles, circuit), expected, atol=0.02
    )
    np.testing.assert_allclose(circuit(plan.angles, plan.angles[0]), expected[0], atol=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_or_pickled_plan_encodes_as_before(kind, tmp_path):
    plan, samples = plan_of(kind)
    plan.save(tmp_path / "plan.json")
    for copy in (pu.CompressionPlan.load(tmp_path / "plan.json"), pickle.loads(pickle.dumps(plan))):
        np.testing.assert_array_equal(copy.angles, plan.angles)
        np.testing.assert_array_equal(copy.angles_for(samples + 1), plan.angles_for(samples + 1))
        assert (repr(copy), copy.wires) == (repr(plan), plan.wires)


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (("shared", "encoder", "pairs", 0), [0, 4]),
        (("shared", "encoder", "anchors"), []),
        (("shared", "encoder", "anchors", 0), [0.0]),
        (("shared", "shape"), [5, 4]),
        (("angles", 1), [0.0]),
        (("wires",), [0, 0, 1, 2]),
    ],
)
def test_a_file_that_makes_no_sense_is_refused(keys, value, tmp_path):
    plan_of("real")[0].save(path := tmp_path / "plan.json")
    content = json.loads(path.read_text())["content"]
    functools.reduce(lambda inner, key: inner[key], keys[:-1], content)[keys[-1]] = value
    PLAN_FILE.write(path, content)
    with pytest.raises(ValueError, match="does not describe one"):
        pu.CompressionPlan.load(path)


@pytest.mark.slow
def test_one_complex_array_is_compressed_with_its_phases():
    x = np.linspace(-1, 1, 8)
    values = np.exp(-(x[:, None] ** 2) - x**2 + 2j * np.sin(2 * x[:, None] + x))
    plan = pu.compress(pu.Amplitudes(values), infidelity=1e-2)
    assert plan.angles.ndim == 1
    assert overlaps(plan, plan.angles, values[None]).real ** 2 >= 0.99 - 1e-9
    assert plan.cnots < 25  # the exact circuit has 119


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.ones((2, 3, 3)), r"samples of shape \(3, 4\)"),
        (np.ones((2, 12)), "values must have shape"),
        (SAMPLES * 1j, "must be real"),
        (SAMPLES * np.arange(12)[:, None, None], "sample 0 is all zero"),
    ],
)
def test_samples_that_do_not_suit_the_plan_are_refused(samples, message):
    with pytest.raises(ValueError, match=message):
        plan_of("real")[0].angles_for(batch(samples))


def test_a_bad_sample_under_jit_gives_nan():
    plan, samples = plan_of("real")
    assert jnp.isnan(jax.jit(plan.angles_for)(0 * samples[:2])).all()


def test_too_many_qubits_are_refused():
    with pytest.raises(ValueError, match="at most 16 qubits"):
        pu.compress(batch(np.ones((2, 2**17))), max_cnots=3)


@pytest.mark.parametrize("shown", [True, False])
def test_the_progress_bar_counts_samples(shown, capsys, monkeypatch):
    plan, _ = plan_of("real")
    monkeypatch.setattr("pl_upsample._base.progress._AFTER_SECONDS", 0)
    pu.compress(batch(SAMPLES), max_cnots=1, progress=shown)
    assert ("/12 " in capsys.readouterr().err) == shown
    plan.angles_for(SAMPLES[:5], progress=shown)
    assert ("/5 " in capsys.readouterr().err) == shown


@pytest.mark.slow
@pytest.mark.parametrize(("cnots", "brickwork"), [(10, 0.077), (15, 0.025), (20, 0.006)])
def test_digits_of_unseen_classes_beat_brickwork(cnots, brickwork, digits):
    seen, unseen = digits.images[digits.target < 5][:150], digits.images[digits.target >= 5][:150]
    plan = pu.compress(batch(seen), max_cnots=cnots)
    assert infidelity(plan, plan.angles_for(batch(unseen)), unseen) < brickwork
