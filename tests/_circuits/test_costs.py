import numpy as np
import pennylane as qp
import pytest

import pl_upsample as pu


def emitted(name, n):
    if name == "heralded":
        return pu.HeraldedStatePrep(np.ones(2**n), range(n + 1))
    if name == "upsampling":
        return pu.UpsamplingStatePrep(np.ones(2**n - 1), range(n))
    split = int(name.split()[1].removeprefix("split="))
    return pu.ForkingStatePrep(np.ones(2**n - 1), range(n), range(n, 2**n), split, "lean" in name)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 6])
def test_the_figures_are_those_of_the_emitted_circuits(n):
    costs = pu.loader_costs(n)
    assert len(costs) == 2 * n
    for name, cost in costs.items():
        tape = qp.tape.QuantumScript(emitted(name, n).decomposition())
        (basic,), _ = qp.transforms.decompose(
            tape, gate_set={"RY", "Hadamard", "T", "Adjoint(T)", "CNOT"}
        )
        native, basic = tape.specs["resources"], basic.specs["resources"]
        assert vars(cost) == {
            "wires": len(tape.wires),
            "cnots": basic.gate_types.get("CNOT", 0),
            "depth": basic.depth,
            "cswaps": native.gate_types.get("CSWAP", 0),
            "native_depth": native.depth,
        }, name


# Wires, CNOTs and depth of qclib 0.1.15, after Qiskit 1.4's transpile at optimisation level 2.
@pytest.mark.parametrize(
    ("n", "split", "wires", "cnots", "depth"),
    [
        (3, 2, 5, 18, 24),
        (4, 2, 11, 57, 51),
        (6, 3, 31, 223, 117),
        (8, 4, 79, 721, 215),
        (3, 1, 7, 28, 31),
        (4, 1, 15, 77, 58),
        (6, 1, 63, 399, 136),
        (8, 1, 255, 1729, 246),
    ],
)
def test_lean_forking_beats_qclib_at_equal_wires(n, split, wires, cnots, depth):
    cost = pu.loader_costs(n)[f"forking split={split} lean"]
    assert cost.wires == wires
    assert cost.cnots < cnots
    assert cost.depth < depth


@pytest.mark.parametrize(("n", "cnots"), [(3, 4), (4, 11), (6, 57), (8, 247)])
def test_upsampling_has_as_few_cnots_as_qiskit_finance(n, cnots):
    assert pu.loader_costs(n)["upsampling"].cnots == cnots


def test_any_size_is_counted_and_nothing_is_queued():
    with qp.queuing.AnnotatedQueue() as queue:
        cost = pu.loader_costs(64)["forking split=1"]
    assert (cost.wires, cost.cswaps, cost.native_depth) == (2**64 - 1, 2**64 - 65, 126)
    assert not queue
