"""Arrays as states, against PennyLane's AmplitudeEmbedding and plain NumPy."""

import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest

import pl_upsample as pu

REAL = np.array([0.3, -1.0, 0.0, 2.0, 0.5])
COMPLEX = REAL + 1j * np.array([1.0, 0.2, 0.4, -0.7, 0.0])
IMAGE = np.array([[200, 0, 255], [10, 90, 3], [7, 250, 128]], np.uint8)
PADDED = np.pad(IMAGE, (0, 1)).ravel() / np.linalg.norm(IMAGE.astype(float))


def state_of(gates, n_wires, device="default.qubit"):
    tape = qp.tape.QuantumScript(gates, [qp.state()])
    return qp.execute([tape], qp.device(device, wires=n_wires))[0]


@pytest.mark.parametrize("values", [REAL, COMPLEX, [1, -2, 3, 4, 5], np.stack([REAL, COMPLEX])])
@pytest.mark.parametrize("route", ["default.qubit", "lightning.qubit", "gates"])
def test_a_vector_gives_the_state_of_amplitude_embedding(values, route):
    expected = state_of([qp.AmplitudeEmbedding(values, range(3), pad_with=0, normalize=True)], 3)
    op = pu.DistributionStatePrep(
        pu.Amplitudes(values, batched=np.ndim(values) > 1), wires=range(3)
    )
    found = state_of(op.decomposition(), 3) if route == "gates" else state_of([op], 3, route)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_grid_may_be_left_out_or_none_or_larger():
    values = pu.Amplitudes(REAL)
    expected = pu.DistributionStatePrep(values, wires=range(3))
    assert qp.equal(pu.DistributionStatePrep(values, None, range(3)), expected)
    assert qp.equal(pu.DistributionStatePrep(values, [0, 1, 2]), expected)
    wider = pu.amplitudes(values, pu.Grid(4, 0.0, 1.0))
    np.testing.assert_allclose(wider, np.pad(REAL, (0, 11)) / np.linalg.norm(REAL))
    with pytest.raises(TypeError, match="wires must be given"):
        pu.DistributionStatePrep(pu.Normal(0, 1), pu.Grid(3, 0.0, 8.0))


@pytest.mark.parametrize("image", [IMAGE, IMAGE[None, :, :, None], IMAGE.tolist(), IMAGE * 1e-200])
def test_each_axis_is_padded_by_itself(image):
    values = pu.Amplitudes(image)
    assert values.n_qubits == 4
    np.testing.assert_allclose(pu.amplitudes(values), PADDED)
    np.testing.assert_allclose(pu.probabilities(values), PADDED**2)
    op = pu.UpsamplingStatePrep(pu.angles(values), range(4))
    np.testing.assert_allclose(state_of(op.decomposition(), 4), PADDED, atol=1e-12)


@pytest.mark.slow
def test_arrays_go_side_by_side_with_other_sources():
    grid, normal = pu.Grid(2, 0.0, 6.0), pu.Normal(0, 1)
    expected = np.kron(PADDED, pu.amplitudes(normal, grid))
    np.testing.assert_allclose(
        pu.amplitudes((pu.Amplitudes(IMAGE), normal), (None, grid)), expected
    )
    pair = pu.Amplitudes([1, -1]), pu.Amplitudes(IMAGE)
    np.testing.assert_allclose(pu.amplitudes(pair), np.kron([1, -1], PADDED) / 2**0.5)


def test_an_expectation_takes_the_indices_as_values():
    found = pu.expectation(lambda row, column: row * column, pu.Amplitudes(IMAGE), None)
    assert found == pytest.approx(np.outer(range(4), range(4)).ravel() @ PADDED**2)


def measured(values, method="backprop"):
    @qp.qnode(qp.device("default.qubit"), diff_method=None if method == "state_shift" else method)
    def circuit(values):
        pu.DistributionStatePrep(pu.Amplitudes(values), wires=range(3))
        return qp.expval(qp.X(0) @ qp.Z(1) + qp.Y(2) + qp.X(1))

    return (pu.state_shift(circuit) if method == "state_shift" else circuit)(values)


def slopes_by_differences(values):
    matrix = qp.matrix(qp.X(0) @ qp.Z(1) + qp.Y(2) + qp.X(1), wire_order=range(3))[:5, :5]

    def value(v):
        return (v.conj() @ matrix @ v / (v.conj() @ v)).real

    def along(steps):
        return np.array([value(values + step) - value(values - step) for step in steps]) / 2e-6

    real = along(1e-6 * np.eye(5))
    return real + 1j * along(1e-6j * np.eye(5)) if np.iscomplexobj(values) else real


@pytest.mark.parametrize("values", [REAL, COMPLEX], ids=["real", "complex"])
@pytest.mark.parametrize("method", ["backprop", "state_shift"])
@pytest.mark.parametrize("library", ["jax", "torch", "autograd"])
@pytest.mark.slow_if(when=lambda case: case["library"] == "torch")
def test_gradients_match_finite_differences(values, method, library):
    if library == "torch":
        tensor = pytest.importorskip("torch").tensor(values, requires_grad=True)
        measured(tensor, method).backward()
        found = tensor.grad
    elif library == "jax":
        found = jax.jit(jax.grad(measured), static_argnums=1)(values, method).conj()
    else:
        found = np.conj(qp.grad(lambda v: measured(v, method))(qp.numpy.array(values)))
    np.testing.assert_allclose(found, slopes_by_differences(values), atol=1e-7)


def test_it_is_a_pytree_that_can_be_mapped_and_pickled():
    rows = np.stack([REAL, REAL[::-1]])
    expected = pu.amplitudes(batch := pu.Amplitudes(rows, batched=True))
    np.testing.assert_allclose(jax.vmap(lambda v: pu.amplitudes(pu.Amplitudes(v)))(rows), expected)
    np.testing.assert_allclose(jax.jit(pu.amplitudes)(pickle.loads(pickle.dumps(batch))), expected)
    assert jnp.isnan(jax.jit(lambda v: pu.amplitudes(pu.Amplitudes(v)))(jnp.zeros(2))).all()


@pytest.mark.parametrize(
    ("values", "batched", "message"),
    [
        ([0, 0], False, "is all zero"),
        ([[1, 0], [0, 0]], True, "sample 1 is all zero"),
        ([1, np.nan], False, r"must be finite, but values\[1\] is nan"),
        ([1, complex(0, np.inf)], False, "must be finite"),
        ([[1, 2], [3]], False, "rows of one shape"),
        ([np.ones(2), np.ones(3)], True, "rows of one shape"),
        ([1, [2]], False, "rows of one shape"),
        ([], False, "none of length 0"),
        (1.0, False, "at least one axis"),
        ([1, 2], True, "an axis of samples"),
        ([1, None], False, "must be numbers"),
        ("12", False, "must be numbers"),
        (np.ma.masked_equal([1, 2], 2), False, "no masked entries"),
        (np.broadcast_to(1.0, (2**14, 2**14)), False, "at most 26"),
        ([1, 2], "yes", "batched must be"),
    ],
)
def test_bad_values_are_refused(values, batched, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pu.Amplitudes(values, batched=batched)


def test_a_bare_array_or_a_small_grid_is_refused_with_the_cure():
    with pytest.raises(TypeError, match=r"Pass Amplitudes\(values\)"):
        pu.amplitudes(REAL)
    with pytest.raises(ValueError, match=r"shape \(4,\) or less"):
        pu.amplitudes(pu.Amplitudes(REAL), pu.Grid.integers(2))


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize("kind", ["amplitudes", "probabilities"])
def test_a_plan_uses_the_axes_and_reads_a_bare_array_as_it_read_its_own(kind, tmp_path):
    bare = IMAGE if kind == "amplitudes" else IMAGE.astype(float) ** 2
    plan = pu.compress(pu.Amplitudes(bare) if kind == "amplitudes" else bare, infidelity=1e-6)
    plan.save(tmp_path / "plan.json")
    for angles in (plan.angles, pu.CompressionPlan.load(tmp_path / "plan.json").angles_for(bare)):
        state = state_of([pu.CompressedStatePrep(angles, plan, plan.wires)], 4)
        assert (state @ PADDED).real ** 2 >= 1 - 1e-6


def test_plans_of_earlier_releases_have_wires():
    tests = Path(__file__).parents[1]
    pickled = pickle.loads((tests / "stored/0.2.0/plan.wired.pickle").read_bytes())
    for plan in (pickled, pu.CompressionPlan.load(tests / "plan_files/1/wired.json")):
        assert plan.wires == tuple(range(plan.n_qubits))
