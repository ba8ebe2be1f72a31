"""What users wrote or stored with any release still works."""

import json
import pickle

import pytest
from numpy.testing import assert_allclose
from stored_objects import STORED, outcome, signatures

PICKLES = sorted(STORED.glob("*/*.pickle"))


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_pickle_loads_and_gives_what_it_gave(path):
    expected = json.loads((path.parent / "outcomes.json").read_text())[path.stem]
    value = pickle.loads(path.read_bytes())
    assert repr(value)
    found = outcome(path.stem, pickle.loads(pickle.dumps(value)))
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def test_the_stored_plans_have_both_kinds_of_core():
    assert b"WalshCircuit" in (STORED / "0.1.0" / "plan.walsh.pickle").read_bytes()
    assert b"SearchedCircuit" in (STORED / "0.1.0" / "plan.searched.pickle").read_bytes()


@pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda folder: folder.name)
def test_every_call_that_was_valid_still_is(folder):
    now = signatures()
    for name, before in json.loads((folder / "signatures.json").read_text()).items():
        assert name in now
        if before is None:
            continue
        positional = [each for each in before if each[1] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional, name
        assert [each for each in before if each not in now[name]] == [], name
        assert all(each[2] is not None for each in now[name] if each not in before), name
