"""What is particular to the flagged state; test_harness.py has the rest."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pl_upsample as pu

P = stats.binom.pmf(range(8), 7, 0.3)
LOADERS = {
    "heralded": lambda p: pu.HeraldedStatePrep(p, range(4)),
    "upsampling": lambda p: pu.UpsamplingStatePrep(pu.heralded_angles(p), range(4)),
    "forking": lambda p: pu.ForkingStatePrep(pu.heralded_angles(p), range(4), range(4, 15)),
}


def test_the_angles_are_the_papers():
    expected = np.concatenate([np.full(7, np.pi / 2), 2 * np.arccos(np.sqrt(P))])
    assert_allclose(pu.heralded_angles(np.stack([P, 5 * P])), [expected, expected], atol=1e-14)


def test_a_complement_keeps_its_digits():
    assert pu.heralded_angles([1, 1e-30])[1] == pytest.approx(2e-15, rel=1e-10, abs=0)


def test_hadamards_then_one_multiplexed_rotation():
    gates = pu.HeraldedStatePrep(P, ["flag", "a", "b", "c"]).decomposition()
    assert gates[1:4] == [qp.Hadamard(wire) for wire in "abc"]
    assert {gate.wires[-1] for gate in [gates[0], *gates[4:]]} == {"flag"}


@pytest.mark.parametrize("name", LOADERS)
def test_post_selection_gives_the_table(name):
    @qp.qnode(qp.device("default.qubit"))
    def circuit(select):
        LOADERS[name](P)
        if select:
            qp.measure(0, postselect=0)
        return qp.probs([1, 2, 3] if select else 0)

    assert_allclose(circuit(True), P, atol=1e-13)
    assert circuit(False)[0] == pytest.approx(1 / 8)


@pytest.mark.slow
@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_post_selection_with_shots(device):
    @qp.set_shots(2000)
    @qp.qnode(qp.device(device, wires=3, seed=0), mcm_method="one-shot")
    def circuit():
        pu.HeraldedStatePrep([1, 0, 3], range(3))
        qp.measure(0, postselect=0)
        return qp.probs([1, 2])

    assert_allclose(circuit(), [0.25, 0, 0.75, 0], atol=0.06)


def test_the_post_selected_mean_has_the_right_gradient():
    @qp.qnode(qp.device("default.qubit"))
    def circuit(p):
        pu.HeraldedStatePrep(pu.probabilities(pu.Binomial(5, p), pu.Grid.integers(3)), range(4))
        qp.measure(0, postselect=0)
        return qp.probs([1, 2, 3])

    assert jax.grad(lambda p: circuit(p) @ jnp.arange(8))(0.3) == pytest.approx(5)


@pytest.mark.slow
@pytest.mark.parametrize("p", [[1.0, 0, 0, 0], [0.5, 0, 0.5, 0]])
@pytest.mark.parametrize("method", ["backprop", "parameter-shift"])
def test_gradients_are_finite_at_0_and_1(p, method):
    @qp.qnode(qp.device("default.qubit"), diff_method=method)
    def circuit(p):
        pu.HeraldedStatePrep(p, range(3))
        return qp.probs(range(3))

    found = jax.jacobian(circuit)(jnp.array(p))
    assert np.isfinite(found).all()
    assert found[0, 0] == pytest.approx((1 - p[0]) / 4)
    assert np.isfinite(jax.hessian(pu.heralded_angles)(jnp.array(p))).all()


def test_the_flag_needs_a_wire():
    with pytest.raises(ValueError, match="4 entries for a flag and a table of 8 values, but has 3"):
        pu.HeraldedStatePrep(P, range(3))
