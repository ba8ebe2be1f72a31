"""Circuits without our templates behave as they do without this package, down to their errors."""

import functools
import json
import pickle
import subprocess
import sys

import numpy as np
import pennylane as qp
import plain_circuits
import pytest

import pl_upsample as pu


@functools.cache
def seen_after(step):
    command = [sys.executable, plain_circuits.__file__, step]
    return json.loads(subprocess.check_output(command))


def changed_by(step, part):
    before, after = seen_after("nothing")[part], seen_after(step)[part]
    return {key for key in before | after if before.get(key) != after.get(key)}


@pytest.mark.slow
def test_the_import_changes_no_circuit_and_replaces_nothing():
    outcomes = seen_after("nothing")["outcomes"]
    for use in plain_circuits.USES:
        assert "result" in outcomes[f"CRX: {use}"], use
    assert outcomes["Own gates: cancel"]["error"].startswith("ValueError")
    assert changed_by("import", "outcomes") == set()
    assert changed_by("import", "contents") == set()


@pytest.mark.slow
def test_making_templates_changes_only_what_is_documented():
    # PennyLane's noise transforms and is_commuting see nothing of an operation but its name.
    namesakes = plain_circuits.NAMES[1:]
    assert changed_by("use", "outcomes") == {
        *(f"{name} gates: {use}" for name in namesakes for use in ("insert", "add_noise")),
        *(f"{n} {kind}: commuting" for n in namesakes for kind in ("gates", "matrix", "neither")),
    }
    assert changed_by("use", "contents") == {
        "_ops_equal",
        "prepend_state_prep",
        "apply_operation",
        "_special_operator_support",
        "non_commuting_operations",
        *(name for name in pu.__all__ if name.endswith(("StatePrep", "Rotation"))),
    }


FROM_A_PICKLE = """
import pickle, sys, pennylane as qp
(tape,), _ = qp.transforms.cancel_inverses(qp.tape.QuantumScript(pickle.load(sys.stdin.buffer)))
assert tape.operations == []
"""


@pytest.mark.slow
def test_a_process_whose_first_template_comes_from_a_pickle():
    op = pu.UpsamplingStatePrep(np.ones(3), [0, 1])
    stored = pickle.dumps([op, qp.adjoint(op)])
    subprocess.run([sys.executable, "-c", FROM_A_PICKLE], input=stored, check=True)


def test_a_state_on_wires_in_order_does_not_look_at_its_caller(monkeypatch):
    monkeypatch.delattr("pl_upsample._workarounds.pennylane.operators.asked_by_default_tensor")
    state = pu.UpsamplingStatePrep([1.0], [1]).state_vector([0, 1])
    np.testing.assert_allclose(state, [[np.cos(0.5), np.sin(0.5)], [0, 0]])
