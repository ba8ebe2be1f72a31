import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from references import slopes, table
from scipy import stats
from settings import precision

import pl_upsample as pu

GRID = pu.Grid(3, 0.0, 8.0)
AT = jnp.array([0.3, 1.1])
SHIFTED = ["lightning.qubit", "default.qubit", "reference.qubit"]  # the last only runs gates


def load(t, wires=range(3), grid=GRID):
    return pu.DistributionStatePrep(pu.Normal(t[0], t[1]), grid, wires)


def scramble():
    qp.Hadamard(0)
    qp.CNOT([0, 2])
    qp.RX(0.7, 1)
    qp.CRY(1.2, [1, 0])


def pair(function, device="lightning.qubit", wires=3, **options):
    """The circuit under state_shift, and under backprop."""
    shifted = pu.state_shift(qp.QNode(function, qp.device(device, wires=wires, seed=0), **options))
    return shifted, qp.QNode(function, qp.device("default.qubit", wires=wires))


def assert_same(found, expected, atol=1e-12):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=atol), found, expected)


def scrambled(t):
    load(t)
    scramble()
    return qp.probs([2, 0])


def scrambled_exactly(t):
    state = qp.matrix(scramble, wire_order=range(3))() @ np.sqrt(table(stats.norm(*t), GRID, 3))
    return (abs(state) ** 2).reshape(2, 2, 2).sum(axis=1).T.ravel()


@pytest.mark.parametrize("device", [*SHIFTED, "default.mixed"])
@pytest.mark.parametrize(
    "derivative",
    [jax.jacrev, jax.jacfwd, lambda f: jax.jit(jax.jacrev(f)), lambda f: jax.jacrev(jax.jit(f))],
    ids=["reverse", "forward", "jit outside", "jit inside"],
)
def test_it_matches_finite_differences(device, derivative):
    shifted, _ = pair(scrambled, device)
    assert_allclose(derivative(shifted)(AT), slopes(scrambled_exactly, AT), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("device", SHIFTED[:2])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_vmap(device, wrap):
    shifted, _ = pair(scrambled, device)
    many = jnp.stack([AT, AT + 0.2])
    found = wrap(jax.vmap(lambda t: (shifted(t), jax.jacobian(shifted)(t))))(many)
    assert_allclose(found[0], [scrambled_exactly(t) for t in many], atol=1e-13)
    assert_allclose(found[1], [slopes(scrambled_exactly, t) for t in many], atol=1e-10)


@pytest.mark.parametrize(("device", "n"), [(SHIFTED[0], 19), (SHIFTED[1], 7), (SHIFTED[2], 3)])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_2k_plus_1_circuits_at_any_size(device, n, wrap):
    device = qp.device(device, wires=n)

    @pu.state_shift
    @qp.qnode(device)
    def circuit(mu, sigma):
        load([mu, sigma], range(n), pu.Grid(n, 0.0, 8.0))
        return qp.expval(qp.Z(0))

    def circuits(function):
        with qp.Tracker(device) as tracker:
            jax.block_until_ready(wrap(function)(0.3, 1.1))
        return tracker.totals["executions"]

    assert circuits(circuit) == 1
    assert circuits(jax.value_and_grad(circuit)) == 3
    assert circuits(jax.value_and_grad(circuit, argnums=(0, 1))) == 5


@pytest.mark.parametrize("device", SHIFTED)
@pytest.mark.slow
def test_with_shots_the_estimate_is_unbiased(device):
    gradient = jax.jit(jax.jacobian(qp.set_shots(pair(scrambled, device)[0], 20)))
    runs = np.array([gradient(AT) for _ in range(150)])
    error = runs.std(axis=0) / np.sqrt(len(runs))
    assert 0 < error.min() <= error.max() < 0.01
    assert (abs(runs.mean(axis=0) - slopes(scrambled_exactly, AT)) < 4 * error).all()


@pytest.mark.parametrize(
    ("device", "method"),
    [
        ("lightning.qubit", "best"),
        ("lightning.qubit", "parameter-shift"),
        ("default.qubit", "best"),
        ("default.qubit", "adjoint"),
        ("reference.qubit", "best"),
    ],
)
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
@pytest.mark.slow
def test_a_loader_and_an_ansatz_train_together(device, method, wrap):
    def function(t, weights):
        qp.RX(weights[0, 0, 0], 3)
        load(t)
        qp.StronglyEntanglingLayers(weights, wires=[2, 3])
        qp.CRY(t[0], [2, 0])
        return qp.expval(qp.Z(0) @ qp.X(2))

    shifted, exact = pair(function, device, 4, diff_method=method)
    weights = jnp.linspace(0.1, 2, 6).reshape(1, 2, 3)
    found = wrap(jax.value_and_grad(shifted, (0, 1)))(AT, weights)
    assert_same(found, jax.value_and_grad(exact, (0, 1))(AT, weights))


@pytest.mark.parametrize(("method", "circuits"), [("adjoint", 4 + 2), ("parameter-shift", 4 + 3)])
def test_a_trainable_gate_does_not_make_jit_decompose_the_loader(method, circuits):
    """Four shifted states, and what lightning counts for the value and the one gate."""
    device = qp.device("lightning.qubit", wires=19)  # too many to decompose

    @pu.state_shift
    @qp.qnode(device, diff_method=method)
    def circuit(t):
        load(t, range(19), pu.Grid(19, 0.0, 16.0))
        qp.RY(t[2], 18)
        return qp.expval(qp.Z(18))

    with qp.Tracker(device) as tracker:
        found = jax.jit(jax.grad(circuit))(jnp.array([0.3, 1.1, 0.4]))
        assert_allclose(found, [0, 0, -np.cos(0.4)], atol=1e-7)
    assert tracker.totals["executions"] == circuits


def several_loaders(t):
    qp.Hadamard(6)
    pu.DistributionStatePrep(pu.Binomial(1, 0.3), pu.Grid.integers(1), [5])
    load(t, [4, 0, 2])
    qp.CNOT([4, 5])
    pu.DistributionStatePrep(pu.Binomial(2, t[0]), pu.Grid.integers(2), [3, 1])
    qp.CNOT([3, 0])
    qp.Hadamard(1)
    qp.CNOT([6, 3])
    return {"all": qp.probs(), "sum": qp.expval(t[1] * qp.X(2) + qp.Z(0))}


def closures_in_a_loop(t):
    for i in range(2):
        density = pu.Density(lambda x: -((x - t[i]) ** 2) / 4)  # noqa: B023
        pu.DistributionStatePrep(density, pu.Grid.between(-3, 3, 2), [2 * i, 2 * i + 1])
    return qp.probs()


def moving_grid(t):
    pu.DistributionStatePrep(pu.Laplace(0.1, 1), pu.Grid(3, t[0], 7 + t[1], t[0] / 9), range(3))
    return qp.expval(qp.X(1))


def idle_parameter(t):
    pu.DistributionStatePrep(
        pu.Density(lambda x, a, b: 0 * a - b * x**2, *t), pu.Grid.between(-2, 2, 3), range(3)
    )
    return qp.expval(qp.X(1))


def a_batch(t):
    load([t, 1.2 * t[1]])
    qp.RY(jnp.array([0.2, 0.9]), 0)
    return qp.expval(qp.X(0)), qp.probs([1])


def several_variables(t):
    grid = pu.Grid(2, 0.0, 6.0)
    pu.DistributionStatePrep((pu.Normal(*t), pu.Normal(0, t[1])), (grid, grid), range(4))
    joint = pu.MultivariateNormal([t[0], 0], [[t[1], t[0]], [t[0], 1]])
    pu.DistributionStatePrep(joint, (grid, grid), range(4, 8))
    return qp.expval(qp.X(0) @ qp.Z(2) + qp.Z(4) @ qp.X(7))


def controlled_inverted_and_on_used_wires(t):
    load(t)
    qp.Hadamard(3)
    qp.ctrl(qp.adjoint(load(t[::-1] + 0.7)), 3)
    load(2 * t)
    return qp.expval(qp.X(3) @ qp.Z(0))


def measured_midway(t):
    load(t)
    qp.cond(qp.measure(0), qp.Hadamard)(1)
    return qp.probs([1, 2])


@pytest.mark.parametrize(
    ("function", "wires", "device"),
    [
        (several_loaders, 7, "lightning.qubit"),
        (several_loaders, None, "default.qubit"),
        (closures_in_a_loop, 4, "lightning.qubit"),
        (moving_grid, 3, "lightning.qubit"),
        (idle_parameter, 3, "lightning.qubit"),
        (a_batch, 3, "lightning.qubit"),
        (several_variables, 8, "lightning.qubit"),
        (controlled_inverted_and_on_used_wires, 4, "lightning.qubit"),
        (measured_midway, 4, "lightning.qubit"),
    ],
)
@pytest.mark.slow
def test_other_circuits_match_backprop(function, wires, device):
    shifted, exact = pair(function, device, wires)
    found = jax.jit(lambda t: (shifted(t), jax.jacobian(shifted)(t)))(AT)
    assert_same(found, jax.jit(lambda t: (exact(t), jax.jacfwd(exact)(t)))(AT))


def test_a_device_without_wires_keeps_their_order_of_first_use():
    shifted = pu.state_shift(plain := qp.QNode(several_loaders, qp.device("reference.qubit")))
    assert_same(jax.jit(shifted)(AT), plain(AT))


def variance(t):
    load(t)
    return qp.var(qp.X(0))


def state(t):
    load(t)
    return qp.state()


def post_selected(t):
    load(t)
    qp.measure(0, postselect=1)
    return qp.expval(qp.X(1))


@pytest.mark.parametrize("function", [variance, state, post_selected])
def test_where_the_rule_fails_it_backpropagates_or_refuses(function):
    shifted, exact = pair(function, "default.qubit", 4)
    assert_same(jax.jacfwd(shifted)(AT), jax.jacfwd(exact)(AT))
    shifted, _ = pair(function, "default.qubit", 4, diff_method="parameter-shift")
    assert_same(jax.jit(shifted)(AT), exact(AT))
    with pytest.raises(ValueError, match="state_shift needs expectations or probabilities"):
        jax.jacfwd(shifted)(AT)


@pytest.mark.slow
def test_second_derivatives_are_refused():
    with pytest.raises(ValueError, match="first derivatives only"):
        jax.hessian(pair(scrambled)[0])(AT)


def test_it_is_still_a_qnode():
    shifted, _ = pair(scrambled)
    assert "DistributionStatePrep" in qp.draw(shifted)(AT)
    changed = qp.transforms.merge_rotations(qp.set_shots(shifted, (50, 70))).update(cache=False)
    with qp.Tracker(changed.device) as tracker:
        found = jax.jacobian(changed)(AT)
    assert [part.shape for part in found] == [(4, 2), (4, 2)]
    assert tracker.totals["shots"] == 5 * 120
    with pytest.raises(TypeError, match="qnode must be a QNode"):
        pu.state_shift(scrambled)


def test_float32_with_shots():
    with precision(x64=False):
        shifted = qp.set_shots(pair(scrambled, "default.qubit")[0], 100_000)
        found = jax.jit(jax.jacobian(shifted))(np.float32(AT))
        assert found.dtype == np.float32
    assert_allclose(found, slopes(scrambled_exactly, AT), atol=0.01)


def test_a_bad_value_under_jit_raises():
    with pytest.raises(Exception, match="must have valid parameters"):
        jax.jit(jax.jacobian(pair(scrambled)[0]))(-AT).block_until_ready()
