"""Compressed circuits for a given chip: its wiring, its depth, its rotations."""

import functools

import chips
import jax
import jax.numpy as jnp
import networkx
import numpy as np
import pennylane as qp
import pennylane.estimator as estimator
import pytest
from chips import HEAVY_HEX, assert_on_edges, assert_true_to_its_figures, gates_of, lattice, line
from numpy.testing import assert_allclose
from qiskit import quantum_info
from qiskit.transpiler import CouplingMap
from references import slopes, table
from scipy import stats
from simulation import rotation

import pl_upsample as pu
from pl_upsample._circuits import layout, reflection, routing
from pl_upsample._circuits.gates import Gate, cnot_count
from pl_upsample._circuits.wiring import wiring_of
from pl_upsample._compression.methods.table import cheapest
from pl_upsample._templates.machinery.export import operation

pytestmark = pytest.mark.filterwarnings("ignore::pl_upsample.GridWarning")

NORMAL, WIDE = pu.Normal(0, 1), pu.Grid(12, 0.0, 8.0)
MIDDLES = pu.Grid.between(10 / 8192, 10 - 10 / 8192, 12)
CHIPS = {"line": line(10), "lattice": lattice(2, 5), "heavy-hex": HEAVY_HEX}
PAIR = pu.MultivariateNormal([0, 0.2], [[1, 0.4], [0.4, 1]])
CHIRP = pu.Wavefunction(lambda x: x * jnp.exp(-(x**2) / 4 + 1j * (x + 0.1 * x**2)))
STATES = {
    "one variable": (pu.Normal(0.3, 1), pu.Grid(10, 0.0, 8.0)),
    "joint": (PAIR, (pu.Grid(6, 0.0, 8.0), pu.Grid(4, 0.0, 8.0))),
    "product": ((NORMAL, pu.Laplace(0, 1)), (pu.Grid(6, 0.0, 8.0), pu.Grid(4, 0.0, 12.0))),
    "complex": (CHIRP, pu.Grid(10, 0.0, 12.0, tails="truncate")),
}


def unitary(gates, n):
    return quantum_info.Operator(chips.in_qiskit([operation(g, range(n)) for g in gates], n)).data


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.slow
def test_every_cnot_lies_on_an_edge(chip, state):
    plan = pu.compress(*STATES[state], infidelity=1e-2, coupling=CHIPS[chip], trainable=False)
    assert_on_edges(gates_of(plan), CHIPS[chip])
    assert_true_to_its_figures(plan, np.asarray(pu.amplitudes(*STATES[state])), 1e-2)


@pytest.mark.parametrize("minimize", ["cnots", "depth", "rotations"])
@pytest.mark.parametrize("chip", CHIPS)
def test_the_walsh_fallback_lies_on_edges_too(chip, minimize, monkeypatch):
    monkeypatch.setattr(cheapest, "MAX_QUBITS", 0)
    weights = np.repeat(np.random.default_rng(0).random(128), 8)
    plan = pu.compress(weights, infidelity=1e-3, coupling=CHIPS[chip], minimize=minimize)
    assert 120 < plan.cnots < 3 * 120  # the exact circuit has 120 without a wiring
    assert_on_edges(gates_of(plan), CHIPS[chip])
    assert_true_to_its_figures(plan, np.sqrt(weights / weights.sum()), 1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_routing_keeps_the_state_and_the_unitary_of_any_circuit(seed):
    random, n = np.random.default_rng(seed), 6
    names = random.permutation(n).tolist()
    edges = [(names[i], names[random.integers(i)]) for i in range(1, n)]
    gates = []
    for _ in range(random.integers(2, 25)):
        a, b = random.permutation(n)[:2].tolist()
        gates += [Gate("RY", (a,), angle=random.normal()), Gate("CNOT", (a, b))]
    loaded = routing.routed(gates, wiring_of(edges, n))
    assert_allclose(unitary(loaded, n)[:, 0], unitary(gates, n)[:, 0], atol=1e-12)
    wired, free = (
        routing.conjugated(gates[4:], gates[:4], each) for each in (wiring_of(edges, n), None)
    )
    assert_allclose(unitary(wired, n), unitary(free, n), atol=1e-12)
    assert_on_edges(loaded + wired, edges)


@pytest.mark.parametrize("spare", [True, False])
@pytest.mark.parametrize("coupling", [None, "line"])
@pytest.mark.parametrize("m", range(1, 8))
def test_the_reflection_about_zero(m, coupling, spare):
    gates = reflection.about_zero(range(m), [m] * spare, wiring_of(coupling, m + 1))
    matrix = unitary(gates, m + 1)[: 2**m, : 2**m]  # Qiskit's last qubit is the most significant
    assert_allclose(matrix / -matrix[0, 0], np.diag([-1] + [1] * (2**m - 1)), atol=1e-12)
    assert abs(matrix[0, 0]) == pytest.approx(1)
    if coupling:
        assert_on_edges(gates, line(m + 1))
    elif spare:
        assert (
            cnot_count(gates) == reflection.cnots_about_zero(m) == [0, 2, 6, 12, 18, 24, 30][m - 1]
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "grid", "infidelity", "minimize", "cnots", "depth"),
    [
        (pu.LogNormal(0, 1), MIDDLES, 3.4e-4, "cnots", 15, 9),
        (pu.LogNormal(0, 1), MIDDLES, 3.4e-4, "depth", 21, 8),
        (NORMAL, WIDE, 1e-3, "cnots", 10, 6),
        (NORMAL, WIDE, 1e-4, "cnots", 16, 11),
        (NORMAL, WIDE, 1e-4, "depth", 18, 8),  # within 20% of the README's figures
        (pu.Wavefunction(jnp.sin), pu.Grid.between(0, 10, 12), 1e-4, "cnots", 20, 10),
    ],
)
def test_counts_on_a_line(source, grid, infidelity, minimize, cnots, depth):
    plan = pu.compress(source, grid, infidelity=infidelity, coupling="line", minimize=minimize)
    assert_on_edges(gates_of(plan), line(12))
    assert_true_to_its_figures(plan, np.asarray(pu.amplitudes(source, grid)), infidelity)
    assert plan.cnots <= cnots
    assert plan.depth <= depth


def t_gates(plan):
    def circuit():
        pu.CompressedStatePrep(plan.angles, plan, range(plan.n_qubits))

    return estimator.estimate(circuit)().gate_counts.get("T", 0)


@pytest.mark.slow
def test_the_estimator_sees_fewer_rotations():
    usual, few = (
        pu.compress(NORMAL, WIDE, infidelity=1e-4, minimize=m) for m in ("cnots", "rotations")
    )
    assert_true_to_its_figures(few, np.sqrt(table(stats.norm(), WIDE, 4)), 1e-4)
    assert (t_gates(usual), t_gates(few)) == (44 * usual.rotations, 44 * few.rotations)
    assert few.rotations < 0.65 * usual.rotations


@pytest.mark.parametrize("turns", range(-9, 9))
def test_quarter_turns_as_clifford_gates(turns):
    gates = layout.clifford_gates(turns * np.pi / 2, 0)
    assert_allclose(unitary(gates, 1), rotation(turns * np.pi / 2), atol=1e-14)


def test_a_plan_with_no_rotation_at_all():
    plan = pu.compress(np.ones(8), infidelity=1e-9, minimize="rotations", coupling="line")
    assert (plan.rotations, plan.cnots, t_gates(plan)) == (0, 0, 0)
    assert_true_to_its_figures(plan, np.full(8, 8**-0.5), 1e-9)

    @jax.jit
    @qp.qnode(qp.device("default.qubit"))
    def circuit(weights):
        pu.CompressedStatePrep(plan.angles_for(weights), plan, range(3))
        return qp.probs()

    assert_allclose(circuit(jnp.ones(8)), 1 / 8)


SMALL = pu.Grid(5, 0.0, 10.0)
RING = [(0, 2), (2, 4), (4, 1), (1, 3), (3, 0)]  # no two consecutive positions are joined


@functools.cache
def small_plan(minimize):
    return pu.compress(NORMAL, SMALL, infidelity=1e-3, coupling=RING, minimize=minimize)


@pytest.mark.slow
@pytest.mark.parametrize("minimize", ["depth", "rotations"])
def test_such_a_plan_follows_its_parameters_on_every_device(minimize):
    plan = small_plan(minimize)
    assert_on_edges(gates_of(plan), RING)
    angles_for = jax.jit(lambda t: plan.angles_for(pu.Normal(*t)))
    moments = np.stack([SMALL.points, SMALL.points**2])
    found = slopes(lambda t: moments @ abs(chips.state_of_plan(plan, angles_for(t))) ** 2, [0, 1.0])
    assert_allclose(found, [[1, 0], [0, 2]], atol=0.15)
    batch = jax.vmap(angles_for)(jnp.array([[0, 1], [0.05, 1]]))
    expected = [abs(chips.state_of_plan(plan, angles)) ** 2 for angles in batch]
    for name in ("default.qubit", "lightning.qubit", "default.mixed"):

        @qp.qnode(qp.device(name))
        def circuit(angles):
            pu.CompressedStatePrep(angles, plan, list("edcba"))
            return qp.probs()

        assert_allclose(circuit(np.asarray(batch)), expected, atol=1e-12)
    op = pu.CompressedStatePrep(np.array(plan.angles), plan, range(5))
    qp.ops.functions.assert_valid(op, skip_capture=True, skip_differentiation=True)


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize(
    "coupling", ["line", np.array(line(3)), networkx.path_graph(3), CouplingMap.from_line(3)]
)
def test_forms_of_a_coupling(coupling):
    plan = pu.compress([1, 0, 0, 0, 0, 1, 0, 0], infidelity=1e-6, coupling=coupling)
    assert_on_edges(gates_of(plan), line(3))
    assert plan.cnots == 3  # with any other count, the middle wire could not return to |0>


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coupling": [(0, 1), (2, 3)]}, "must connect 4 qubits, .* part has 2"),
        ({"coupling": []}, "must connect 4 qubits"),
        ({"coupling": [(0, 1), (1, 4)]}, "must connect 4 qubits, .* part has 3"),
        ({"coupling": [(0, -1)]}, r"numbered from 0 up, but has \(0, -1\)"),
        ({"coupling": [(1, 1)]}, "different nodes"),
        ({"coupling": "ring"}, 'None, "line", or pairs of integers'),
        ({"coupling": [(0, 1.5)]}, "pairs of integers"),
        ({"coupling": 4}, "pairs of integers"),
        ({"minimize": "gates"}, "minimize must be 'cnots' or 'depth' or 'rotations'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        pu.compress(NORMAL, pu.Grid(4, 0.0, 8.0), infidelity=0.1, **options)


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize("shown", [True, False])
def test_long_runs_show_progress(shown, capsys, monkeypatch):
    monkeypatch.setattr("pl_upsample._base.progress._AFTER_SECONDS", 0)
    pu.compress(NORMAL, pu.Grid(4, 0.0, 8.0), infidelity=0.1, progress=shown)
    pu.estimate(lambda k: k, pu.Binomial(1, 0.3), pu.Grid.integers(1), epsilon=0.1, progress=shown)
    out, err = capsys.readouterr()
    assert (out, "compress:" in err, "estimate:" in err) == ("", shown, shown)
