"""default.qubit applies the templates level by level, as exactly the unitary of their gates."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from references import slopes, state_of
from simulation import Simulation
from template_cases import CASES

import pl_upsample as pu

WHOLE = [name for name in CASES if not name.startswith(("forking", "compressed", "sum"))]
WRAPPERS = {
    "plain": lambda op: op,
    "inverted": qp.adjoint,
    "controlled": lambda op: qp.ctrl(op, ["c", "d"], [0, 1]),
    "inverted, controlled": lambda op: qp.ctrl(qp.adjoint(op), ["d", "c"], [1, 0]),
    "controlled, inverted": lambda op: qp.adjoint(qp.ctrl(op, ["c", "d"], [0, 1])),
}


def random_state(size, rows=()):
    state = np.random.default_rng(size).normal(size=(*rows, 2**size, 2)) @ [1, 1j]
    return state / np.linalg.norm(state, axis=-1, keepdims=True)


def run(operations, wires, interface="auto"):
    """The final state, and the names of the operations that the device saw."""
    device = qp.device("default.qubit", wires=wires)
    with qp.Tracker(device) as tracker:
        tape = qp.tape.QuantumScript(operations, [qp.state()])
        (state,) = qp.execute([tape], device, "backprop", interface)
    return state, set(tracker.history["resources"][0].gate_types)


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("name", WHOLE)
def test_the_unitary_is_that_of_the_gates(name, wrapper):
    case = CASES[name]
    own = [2, 0, 1][: case.size]
    wires, op = [0, "c", 1, "spare", 2, "d"], case.build(0.4, own)
    op = qp.ops.functions.bind_new_parameters(op, [np.asarray(op.data[0])])
    unitary = Simulation.unitary(op.decomposition(), own)
    unitary = unitary.T if "inverted" in wrapper else unitary
    expected, start = Simulation(wires), random_state(6)
    expected.state = start.reshape(*[2] * 6, 1).copy()
    if "controlled" in wrapper:
        off = np.eye(len(unitary))
        expected.apply(np.block([[unitary, 0 * off], [0 * off, off]]), ["c", *own], control="d")
    else:
        expected.apply(unitary, own)
    found, names = run([qp.StatePrep(start, wires), WRAPPERS[wrapper](op)], wires)
    assert_allclose(found, expected.state.ravel(), atol=1e-14)
    assert len(names) == 2
    assert not {"RY", "CNOT"} & names


def large(name, n, batch=()):
    values = np.random.default_rng(n).uniform(size=(*batch, 2**n))
    if name == "upsampling":
        return pu.UpsamplingStatePrep(9 * values[..., 1:] - 3, range(n))
    if name == "heralded":
        return pu.HeraldedStatePrep(values[..., ::2], range(n))
    return pu.PayoffRotation(values[..., ::2], range(n - 1), n - 1)


@pytest.mark.parametrize("wrapper", ["plain", "inverted, controlled"])
@pytest.mark.parametrize(
    ("name", "n"), [("upsampling", 3), ("upsampling", 11), ("heralded", 9), ("payoff", 9)]
)
def test_the_compiled_kernels_agree_with_the_gates(name, n, wrapper):
    """These sizes reach the loop, the levels past it, and the calls that XLA may not fuse."""
    wires, op = [*range(n), "c", "d"], large(name, n)
    start = qp.StatePrep(random_state(n + 2), wires)
    tape = qp.tape.QuantumScript([start, WRAPPERS[wrapper](op)], [qp.state()])
    (expected,) = qp.execute([tape], qp.device("lightning.qubit", wires=wires))
    assert_allclose(run(tape.operations, wires, "jax")[0], expected, atol=1e-13)


@pytest.mark.parametrize("interface", ["numpy", "jax"])
@pytest.mark.parametrize(("states", "angles"), [((2,), ()), ((), (2,)), ((2,), (2,)), ((), (1,))])
def test_batches(states, angles, interface):
    wires, op = [*range(3), "c", "d"], large("upsampling", 3, angles)
    operations = [qp.StatePrep(random_state(5, states), wires), WRAPPERS["controlled"](op)]
    tape = qp.tape.QuantumScript(operations, [qp.state()])
    (expected,) = qp.execute([tape], qp.device("lightning.qubit", wires=wires))
    found = run(operations, wires, interface)[0]
    assert found.shape == (*(states or angles), 32)
    assert_allclose(found, expected, atol=1e-14)


def overlap(n):
    grid = pu.Grid(n, 0.0, 16.0)

    @qp.qnode(qp.device("default.qubit"))
    def circuit(at):
        pu.DistributionStatePrep(pu.Normal(0.1, 0.9), grid, range(n))
        qp.adjoint(pu.DistributionStatePrep(pu.Normal(at[0], at[1]), grid, range(n)))
        return qp.probs(range(n))

    return lambda at: circuit(at)[0]


def bhattacharyya_squared(at):
    spread = 0.9**2 + at[1] ** 2
    return 2 * 0.9 * at[1] / spread * np.exp(-((at[0] - 0.1) ** 2) / (2 * spread))


@pytest.mark.slow
def test_an_overlap_and_its_gradient_match_the_closed_form():
    at = np.array([0.6, 1.1])
    value, gradient = jax.jit(jax.value_and_grad(overlap(14)))(at)
    assert value == pytest.approx(bhattacharyya_squared(at), abs=1e-10)
    assert_allclose(gradient, slopes(bhattacharyya_squared, at), atol=1e-9)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda op: qp.pow(op, 1),
        lambda op: qp.prod(qp.Z(0), op),
        lambda op: qp.adjoint(qp.adjoint(op)),
    ],
    ids=["power", "product", "twice inverted"],
)
def test_no_wrapper_builds_a_matrix(wrap):
    op = large("upsampling", 13)
    tracemalloc.start()
    state, _ = run([qp.Z(0), wrap(op)], range(13))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # the matrix would take 1e9
    assert_allclose(abs(state), abs(state_of(op.data[0])), atol=1e-14)


def test_a_bad_value_under_jit_gives_no_samples():
    @jax.jit
    @qp.qnode(qp.device("default.qubit", seed=jax.random.key(0)), shots=10, diff_method=None)
    def circuit(sigma):
        qp.X(0)
        pu.DistributionStatePrep(pu.Normal(0, sigma), pu.Grid(2, 0.0, 6.0), [1, 2])
        return qp.sample()

    with pytest.raises(Exception, match="must have valid parameters"):
        circuit(jnp.array(-1.0)).block_until_ready()
