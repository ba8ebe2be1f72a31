"""The faults that we work round or warn of. Each test fails once its dependency has mended it."""

import subprocess
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose

import pl_upsample as pu
from pl_upsample._workarounds.catalyst import scan

theirs = pytest.mark.xfail(reason="a fault of PennyLane 0.45", strict=True)
STATE = np.sqrt([0.1, 0.2, 0.3, 0.4])
GRID = pu.Grid(2, 0.0, 6.0)


class Unlisted(qp.operation.Operation):
    """Another plugin's template."""

    ndim_params = (1,)

    @staticmethod
    def compute_decomposition(angles, wires):
        return [qp.RY(angles[0], wires[0]), qp.CNOT(wires)]


def tape_of(*operations):
    return qp.tape.QuantumScript(operations)


@theirs
def test_noise_looks_inside_any_template():
    (tape,), _ = qp.noise.insert(tape_of(Unlisted(np.ones(2), [0, 1])), qp.BitFlip, 0.1)
    assert "CNOT" in [op.name for op in tape.operations]


@pytest.mark.xfail(qp.__version__.startswith("0.45"), reason="a fault that PennyLane 0.46 mends")
def test_is_commuting_takes_any_template():
    assert not qp.is_commuting(qp.X(0), Unlisted(np.ones(2), [0, 1]))


@theirs
def test_cancel_inverses_takes_arrays():
    op = Unlisted(np.ones(2), [0, 1])
    assert qp.transforms.cancel_inverses(tape_of(op, qp.adjoint(op)))[0][0].operations == []


@theirs
def test_tree_traversal_pads_a_first_state():
    @qp.qnode(qp.device("default.qubit"), mcm_method="tree-traversal")
    def circuit():
        qp.StatePrep(STATE, [0, 1])
        qp.cond(qp.measure(0), qp.X)(2)
        return qp.probs(2)

    assert_allclose(circuit(), [0.3, 0.7])


@theirs
@pytest.mark.slow
def test_default_tensor_keeps_the_order_of_a_first_state():
    pytest.importorskip("quimb")
    tape = qp.tape.QuantumScript([qp.StatePrep(STATE, [1, 0])], [qp.expval(qp.Z(1))])
    assert qp.execute([tape], qp.device("default.tensor"))[0] == pytest.approx(-0.4)


@theirs
def test_operators_hash_every_value():
    ones = np.ones(2047)
    assert hash(Unlisted(ones, 0)) != hash(Unlisted(ones + (np.arange(2047) == 1000), 0))


@theirs
def test_a_key_gives_new_shots_each_time():
    device = qp.device("default.qubit", seed=jax.random.key(0))
    tape = qp.tape.QuantumScript([qp.Hadamard(0)], [qp.sample(wires=0)], shots=64)
    assert (qp.execute([tape], device)[0] != qp.execute([tape], device)[0]).any()


@theirs
def test_lightning_asks_any_state_preparation_for_its_state():
    class Prepared(qp.operation.StatePrepBase):
        def state_vector(self, wire_order=None):
            return STATE.reshape(2, 2)

    tape = qp.tape.QuantumScript([Prepared(wires=[0, 1])], [qp.probs()])
    assert_allclose(qp.execute([tape], qp.device("lightning.qubit", wires=2))[0], STATE**2)


@theirs
def test_default_qubit_takes_a_registered_kernel_without_a_matrix():
    class Idle(qp.operation.Operation):
        pass

    qp.devices.qubit.apply_operation.register(Idle, lambda op, state, *_, **__: state)
    qp.execute([qp.tape.QuantumScript([Idle(0)], [qp.probs()])], qp.device("default.qubit"))


@theirs
def test_default_mixed_differentiates_beside_a_probability_of_zero():
    @qp.qnode(qp.device("default.mixed", wires=2))
    def circuit(angle):
        qp.RY(angle, 0)
        return qp.probs()

    assert jax.grad(lambda angle: circuit(angle)[0])(0.0) == 0


@pytest.mark.xfail(reason="a fault of NumPyro 0.22", strict=True)
def test_numpyro_knows_the_support_of_a_transformed_distribution():
    numpyro = pytest.importorskip("numpyro.distributions")
    shift = numpyro.transforms.AffineTransform(1.0, 1.0)
    assert not numpyro.TransformedDistribution(numpyro.Exponential(1.0), shift).support(0.5)


@pytest.mark.xfail(reason="XLA drops the barrier, so xla.isolated uses a conditional", strict=True)
def test_xla_does_not_fuse_across_a_barrier():
    program = jax.jit(lambda x: jnp.cos(jax.lax.optimization_barrier(jnp.sin(x))))
    assert program.lower(np.ones(2**13)).compile().as_text().count(" fusion(") != 1


catalysts = pytest.mark.xfail(reason="a fault of Catalyst 0.15", strict=True)


@catalysts
def test_catalyst_differentiates_an_arctangent():
    pytest.importorskip("catalyst")

    @qp.qnode(qp.device("lightning.qubit", wires=1))
    def circuit(x):
        qp.RY(jnp.arctan(x), 0)
        return qp.expval(qp.Z(0))

    assert qp.qjit(qp.grad(circuit))(0.4) == pytest.approx(jax.grad(circuit)(0.4))


THROUGH_A_LOOP = """
import jax, jax.numpy as jnp, pennylane as qp

jax.config.update("jax_enable_x64", True)

@qp.qnode(qp.device("lightning.qubit", wires=1))
def circuit(x):
    step, start = lambda a, _: (jnp.sin(a) * a[::-1], None), x * jnp.arange(1, 5.0)
    qp.RY(jax.lax.scan(step, start, length=3, unroll={})[0].sum(), 0)
    return qp.expval(qp.Z(0))

assert jnp.isclose(qp.qjit(qp.grad(circuit))(0.4), jax.grad(circuit)(0.4))
"""


@pytest.mark.parametrize("unroll", [True, pytest.param(False, marks=catalysts)])
def test_catalyst_differentiates_a_loop(unroll):
    """In a process of its own, as the fault can be a crash."""
    pytest.importorskip("catalyst")
    subprocess.run([sys.executable, "-c", THROUGH_A_LOOP.format(unroll)], check=True)


def test_importing_catalyst_does_not_unroll_loops(monkeypatch):
    monkeypatch.setitem(sys.modules, "catalyst", sys.modules.get("catalyst", sys))
    program = jax.make_jaxpr(lambda x: scan(lambda a, _: (2 * a, None), x, length=5)[0])(1.0)
    assert program.eqns[0].params["unroll"] == 1


# Faults that a template cannot avoid. The sharp bits give each one's cure, tested beside it.


def loaded(device, **options):
    @qp.qnode(qp.device(device, wires=3, seed=0), **options)
    def circuit(mu):
        pu.DistributionStatePrep(pu.Normal(mu, 1), GRID, range(2))
        return qp.expval(qp.Z(0))

    return circuit


@pytest.mark.parametrize(
    "wrap",
    [
        pytest.param(jax.vmap, marks=theirs, id="plain"),
        pytest.param(lambda f: jax.jit(jax.vmap(f)), id="jit"),
        pytest.param(lambda f: jax.vmap(pu.state_shift(f)), id="state_shift"),
    ],
)
@pytest.mark.parametrize(("device", "shots"), [("lightning.qubit", None), ("default.qubit", 10**5)])
def test_vmap_without_backprop(device, shots, wrap):
    many = jnp.array([0.3, -0.5])
    found = wrap(loaded(device, shots=shots))(many)
    assert_allclose(found, loaded("default.qubit")(many), atol=0.02 if shots else 1e-12)


@theirs
def test_lightning_keeps_torchs_float64():
    torch = pytest.importorskip("torch")
    circuit = qp.QNode(lambda t: (qp.RY(t, 0), qp.expval(qp.Z(0)))[1], qp.device("lightning.qubit"))
    angle = torch.tensor(0.3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.grad(circuit(angle), angle)[0] == pytest.approx(-np.sin(0.3), abs=1e-12)


def metric_from_the_state(mu):
    slope = jax.jacobian(lambda mu: jnp.sqrt(pu.probabilities(pu.Normal(mu, 1), GRID)))(mu)
    return slope @ slope


@pytest.mark.xfail(jax.__version_info__ >= (0, 10), reason="a fault of PennyLane 0.45")
def test_metric_tensor_with_jax():
    found = qp.metric_tensor(loaded("default.qubit"), approx=None, aux_wire=2)(jnp.array(0.3))
    assert found == pytest.approx(metric_from_the_state(0.3))


@pytest.mark.parametrize("wires", [pytest.param(None, marks=theirs), ["a", "b", "c"]])
def test_an_inverse_that_is_first_to_use_its_wires_keeps_their_order(wires):
    op = qp.adjoint(pu.UpsamplingStatePrep(np.arange(1.0, 8), ["a", "b", "c"]))
    tape = qp.tape.QuantumScript([op], [qp.probs(), qp.probs(op.wires)])
    assert_allclose(*qp.execute([tape], qp.device("lightning.qubit", wires=wires))[0])


def test_an_equinox_that_cannot_be_imported_is_explained(tmp_path):
    (tmp_path / "equinox.py").write_text("raise AttributeError('NotMapped is deprecated')")
    command = [sys.executable, "-c", "import pl_upsample"]
    done = subprocess.run(command, cwd=tmp_path, text=True, capture_output=True, check=False)
    assert "ImportError: Equinox must be at least 0.13.1" in done.stderr
    assert "pip install --upgrade equinox" in done.stderr


@pytest.mark.xfail(reason="Equinox 0.13 makes a module of each bound method", strict=True)
def test_a_modules_methods_are_pythons_own():
    assert isinstance(GRID.shifted, types.MethodType)


@pytest.mark.xfail(reason="JAX 0.7 to 0.10 keep a custom derivative untraced", strict=True)
def test_a_program_holds_the_program_of_a_custom_derivative():
    (equation,) = jax.make_jaxpr(jax.nn.relu)(1.0).eqns
    assert "jvp_jaxpr_fun" not in equation.params
