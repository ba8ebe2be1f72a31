"""The choice of qubits on a chip that has more than a plan needs."""

import functools
import itertools

import networkx
import numpy as np
import pennylane as qp
import pytest
from chips import assert_on_edges, assert_true_to_its_figures, gates_of, in_qiskit, lattice, line
from qiskit import transpile
from qiskit.transpiler import CouplingMap

import pl_upsample as pu
from pl_upsample._circuits.wiring import wiring_of

pytestmark = pytest.mark.usefixtures("_little_effort")

NORMAL, GRID = pu.Normal(0, 1), pu.Grid(6, 0.0, 10.0)
HEAVY_HEX = CouplingMap.from_heavy_hex(7)  # 115 qubits


@functools.cache
def backend(name):
    return getattr(pytest.importorskip("qiskit_ibm_runtime.fake_provider"), name)()


def on_its_wires(plan):
    return pu.CompressedStatePrep(plan.angles, plan, plan.wires).decomposition()


def edges_of(wiring):
    near = np.argwhere(np.triu(np.array(wiring.distances) == 1))
    return {frozenset(wiring.nodes[i] for i in pair) for pair in near}


def graph(errors, kind=networkx.Graph):
    return kind([(a, b, {"error": error}) for (a, b), error in errors.items()])


ERRORS = {(2, 7): 0.2, (7, 11): 0.01, (11, 40): 0.02, (40, 3): 1.0, (3, 5): 0.001, (11, 6): 0.05}


@pytest.mark.parametrize(
    "coupling",
    [
        ERRORS,
        [(*edge, error) for edge, error in ERRORS.items()],
        graph(ERRORS),
        graph(ERRORS, networkx.MultiDiGraph),
        graph(ERRORS).edges(data=True),
        networkx.to_dict_of_dicts(graph(ERRORS)),
        {7: {2: 0.2, 11: 0.01}, 11: {40: 0.02, 6: 0.05}},
        {7: [11], 11: {40}, 3: (5,), 9: []},
        np.array([[11, 40], [7, 11]]),
        CouplingMap([(7, 11), (11, 40)]),
        CouplingMap([(7, 11), (11, 40)]).graph,
    ],
    ids=lambda coupling: type(coupling).__name__,
)
def test_forms_of_a_chip(coupling):
    assert wiring_of(coupling, 3).nodes == (7, 11, 40)


@pytest.mark.parametrize("seed", range(10))
def test_the_path_is_the_best_of_all(seed):
    random, edges = np.random.default_rng(seed), CouplingMap.from_heavy_hex(3).graph.edge_list()
    errors = {tuple(sorted(edge)): random.uniform(0.005, 0.03) for edge in edges}
    errors[tuple(sorted(edges[seed]))] = 1.0
    chip = graph(errors)

    def fidelity(path):
        return np.prod([1 - chip.edges[pair]["error"] for pair in itertools.pairwise(path)])

    paths = [p for a in chip for p in networkx.all_simple_paths(chip, a, set(chip) - {a}, 6)]
    best = max(fidelity(path) for path in paths if len(path) == 7)
    assert fidelity(wiring_of(chip, 7).nodes) == pytest.approx(best, rel=1e-12)


def test_a_graph_of_just_the_plans_nodes_keeps_their_order_but_not_its_poor_edges():
    errors = {(0, 2): 0.01, (2, 1): 0.01, (1, 3): 0.3, (0, 1): 1, (2, 3): 0.4, (0, 3): 0.01}
    wiring = wiring_of(errors, 4)
    assert wiring.nodes == (0, 1, 2, 3)
    assert edges_of(wiring) == set(map(frozenset, [(0, 2), (2, 1), (0, 3)]))


def test_a_branch_is_better_than_a_very_poor_edge():
    errors = dict.fromkeys([*line(4), (1, 9)], 0.01) | {(3, 4): 0.4}
    assert set(wiring_of(errors, 5).nodes) == {0, 1, 2, 3, 9}


def test_a_dense_chip_keeps_its_short_cuts():
    assert len(edges_of(wiring_of(networkx.complete_graph(9), 6))) == 15
    assert len(edges_of(wiring_of(lattice(5, 5), 6))) == 7  # a rectangle of 2 x 3


@pytest.mark.parametrize("size", [1, 2, 12, 30, 70])
def test_on_a_heavy_hex_chip_the_wiring_is_a_line(size):
    wiring = wiring_of(HEAVY_HEX, size)
    assert wiring.distances == wiring_of("line", size).distances
    assert len(set(wiring.nodes)) == size
    assert edges_of(wiring) <= set(map(frozenset, HEAVY_HEX))


def test_the_counts_are_those_of_a_line():
    ours, straight = (
        pu.compress(NORMAL, GRID, infidelity=1e-2, coupling=each) for each in (HEAVY_HEX, "line")
    )
    assert (ours.cnots, ours.depth, straight.wires) == (
        straight.cnots,
        straight.depth,
        (*range(6),),
    )
    assert_on_edges(on_its_wires(ours), HEAVY_HEX)


def test_a_chip_with_no_long_path():
    star = [(10, leaf) for leaf in range(20, 29)]
    plan = pu.compress(NORMAL, GRID, infidelity=1e-2, coupling=star)
    assert_on_edges(on_its_wires(plan), star)
    assert_true_to_its_figures(plan, np.asarray(pu.amplitudes(NORMAL, GRID)), 1e-2)


def test_the_top_bits_of_an_image_meet_in_the_middle():
    image = np.kron(np.eye(2), np.ones((4, 4)))  # a Bell pair of the two top bits
    ours, straight = (
        pu.compress(image, infidelity=1e-6, coupling=each) for each in (HEAVY_HEX, "line")
    )
    assert ours.cnots == 1 < straight.cnots
    assert_on_edges(on_its_wires(ours), HEAVY_HEX)
    assert_true_to_its_figures(ours, image.ravel() / 32**0.5, 1e-6)


def two_qubit_gates(plan, chip):
    """After transpiling with the plan's layout, and no optimisation that could hide a swap."""
    circuit = in_qiskit(gates_of(plan), plan.n_qubits)
    compiled = transpile(circuit, chip, initial_layout=list(plan.wires), optimization_level=0)
    found = [(g.name, tuple(compiled.find_bit(q).index for q in g.qubits)) for g in compiled]
    return [chip.target[name][qubits].error for name, qubits in found if len(qubits) == 2]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["FakeFez", "FakeSherbrooke"])  # CZ, and ECR in one direction
def test_transpiling_adds_no_two_qubit_gate(name):
    chip, image = backend(name), np.random.default_rng(0).normal(size=(8, 8))
    usual = np.median(
        [
            p.error
            for gate in ("cz", "ecr")
            if gate in chip.target
            for p in chip.target[gate].values()
        ]
    )
    for arguments in ((NORMAL, pu.Grid(12, 0.0, 10.0)), (pu.Amplitudes(image),)):
        for coupling in (chip.coupling_map, chip):
            plan = pu.compress(*arguments, infidelity=1e-2, coupling=coupling)
            assert len(errors := two_qubit_gates(plan, chip)) == plan.cnots > 0
        assert np.mean(errors) < usual


@pytest.mark.slow
def test_a_hundred_qubits_of_156():
    chip = backend("FakeMarrakesh")  # with its dead edges, so many qubits need side branches
    plan = pu.compress((NORMAL,) * 17, (GRID,) * 17, infidelity=0.2, coupling=chip)
    assert len(set(plan.wires)) == 102
    assert len(errors := two_qubit_gates(plan, chip)) == plan.cnots
    assert max(errors) < 0.5


@pytest.mark.slow
def test_fit_takes_a_chip():
    data = np.random.default_rng(0).normal(0.4, 1.2, 2000)
    result = pu.fit(NORMAL, data, pu.Grid(5, 0.0, 12.0), infidelity=1e-3, coupling=HEAVY_HEX)
    assert_on_edges(on_its_wires(result.plan), HEAVY_HEX)
    assert result.distribution.mu == pytest.approx(data.mean(), abs=0.05)


@pytest.mark.slow
def test_estimate_takes_a_chip():
    problem = (lambda k: k), pu.Binomial(7, 0.4), pu.Grid.integers(3)
    ours, straight = (
        pu.estimate(*problem, epsilon=0.1, confidence=0.999, seed=0, compressed=True, coupling=each)
        for each in (HEAVY_HEX, "line")
    )
    assert ours.interval[0] < 2.8 < ours.interval[1]
    assert ours.cnots == straight.cnots
    assert len(ours.wires) == 4


@pytest.mark.slow
@pytest.mark.parametrize("task", ["fit", "estimate"])
def test_a_device_with_the_chips_wires_runs_on_the_chosen_ones(task):
    chip, seen = [(7, 3), (3, 9), (9, 4), (0, 1)], []

    class Watched(qp.devices.DefaultQubit):
        def execute(self, circuits, execution_config=None):
            seen.extend(gate for circuit in circuits for gate in circuit.operations)
            return super().execute(circuits, execution_config)

    options = {"coupling": chip, "device": Watched(wires=10, seed=0)}
    if task == "fit":
        data = np.random.default_rng(0).normal(0.4, 1.2, 200)
        grid = pu.Grid(4, 0.0, 12.0)
        wires = pu.fit(
            NORMAL, data, grid, infidelity=1e-2, shots=99, max_steps=2, **options
        ).plan.wires
    else:
        problem = (lambda k: k), pu.Binomial(7, 0.4), pu.Grid.integers(3)
        wires = pu.estimate(*problem, epsilon=0.1, compressed=True, **options).wires
    assert set(wires) == {7, 3, 9, 4}
    assert any(len(gate.wires) == 2 for gate in seen)
    assert_on_edges(seen, chip)


@pytest.mark.parametrize(
    ("coupling", "message"),
    [
        (ERRORS, "connect 6 qubits, but its largest connected part has 5 without its 1 dead"),
        ({(0, 1): np.nan}, r"errors from 0 to 1, but edge \(0, 1\) has nan"),
        (graph({(0, 1): -0.1}), "errors from 0 to 1"),
        (graph({(0, 1): "1%"}), "errors from 0 to 1"),
        (networkx.grid_2d_graph(3, 3), "integer nodes"),
        ({0: 1}, "a dict of neighbours"),
        ([(0, 1, 0.1, 2)], "pairs of integers"),
    ],
)
def test_bad_chips(coupling, message):
    with pytest.raises(ValueError, match=message):
        pu.compress(NORMAL, GRID, infidelity=0.1, coupling=coupling)
