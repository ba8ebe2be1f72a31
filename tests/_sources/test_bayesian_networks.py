"""Tables that are indexed by their parents, against pgmpy."""

import jax
import numpy as np
import pennylane as qp
import pytest
from networks import converted, row, shipped
from numpy.testing import assert_allclose

import pl_upsample as pu

GRIDS = (pu.Grid.integers(2), pu.Grid.integers(1))
FIRST, TABLE = np.array([0.5, 0.2, 0.3]), np.array([[0.9, 0.1], [0.4, 0.6], [0.0, 1.0]])


def assert_has_pgmpys_marginals(network, names, grids, probabilities):
    inference = pytest.importorskip("pgmpy.inference").VariableElimination(network)
    joint = np.reshape(probabilities, [2**grid.n_qubits for grid in grids])
    for axis, name in enumerate(names):
        expected = inference.query([name], show_progress=False).values
        found = np.moveaxis(joint, axis, 0).reshape(joint.shape[axis], -1).sum(axis=1)
        # The rows of the files sum to 1 only to their seven digits.
        assert_allclose(found, np.pad(expected, (0, len(found) - len(expected))), atol=2e-7)


@pytest.mark.slow
def test_three_values_on_two_qubits_and_a_slope_at_zero():
    def joint(table):
        model = pu.Categorical(FIRST), pu.Conditional(row, on=0, params=(table,))
        return pu.probabilities(model, GRIDS).reshape(4, 2)

    assert_allclose(joint(TABLE), np.vstack([FIRST[:, None] * TABLE, [0, 0]]), atol=1e-15)
    slopes = jax.grad(lambda table: joint(table)[:, 0].sum())(TABLE)
    assert_allclose(slopes, FIRST[:, None] * TABLE[:, ::-1] * [1, -1], atol=1e-15)


@pytest.mark.parametrize(
    "function",
    [
        lambda a: pu.Categorical(jax.numpy.asarray(TABLE)[a]),
        lambda a: pu.Categorical(TABLE[int(a)]),  # it has no row for the fourth point
    ],
)
def test_a_bad_index_is_explained(function):
    with pytest.raises(TypeError, match=r"table\[a.astype\(int\)\]"):
        pu.probabilities((pu.Categorical(FIRST), pu.Conditional(function, on=0)), GRIDS)


@pytest.mark.slow
def test_the_gates_and_the_compressed_gates_of_asia():
    pytest.importorskip("pgmpy")
    names, model, grids = converted(network := shipped("asia"))

    def run(operation):
        script = qp.tape.QuantumScript(operation.decomposition(), [qp.probs(wires=range(8))])
        return qp.device("default.qubit", wires=8).execute(script)

    exact = run(pu.DistributionStatePrep(model, grids, range(8)))
    assert_has_pgmpys_marginals(network, names, grids, exact)
    plan = pu.compress(model, grids, infidelity=1e-2, progress=False)
    found = run(pu.CompressedStatePrep(plan.angles, plan, range(8)))
    assert 1 - np.sqrt(found * exact).sum() ** 2 <= plan.infidelity + 1e-9 <= 1e-2


@pytest.mark.slow
def test_the_marginals_of_sachs():
    pytest.importorskip("pgmpy")
    names, model, grids = converted(network := shipped("sachs"))
    assert [grid.n_qubits for grid in grids] == [2] * 11
    assert_has_pgmpys_marginals(network, names, grids, pu.probabilities(model, grids))


@pytest.mark.slow
def test_alarm_needs_no_joint_table():
    pytest.importorskip("pgmpy")
    _, model, grids = converted(shipped("alarm"))
    qubits = [grid.n_qubits for grid in grids]
    parents = [sum(qubits[i] for i in getattr(entry, "on", ())) for entry in model]
    gates = pu.DistributionStatePrep(model, grids, range(sum(qubits))).decomposition()
    assert (len(model), sum(qubits)) == (37, 61)
    expected = sum(2**k * (2**m - 1) - m for k, m in zip(parents, qubits, strict=True))
    assert sum(gate.name == "CNOT" for gate in gates) == expected
