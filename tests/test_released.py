"""What users wrote or stored with any release still works."""

import json
import pickle

import pytest
from numpy.testing import assert_allclose
from stored_objects import STORED, outcome, signatures

PICKLES = sorted(STORED.glob("*/*.pickle"))


def cases(marks):
    """Each stored pickle, with the mark for its name if there is one."""
    return [
        pytest.param(path, id=f"{path.parent.name}-{path.stem}", marks=marks.get(path.stem, ()))
        for path in PICKLES
    ]


@pytest.mark.parametrize("path", cases({"plan.train": pytest.mark.slow}))
def test_a_pickle_loads_and_gives_what_it_gave(path):
    expected = json.loads((path.parent / "outcomes.json").read_text())[path.stem]
    value = pickle.loads(path.read_bytes())
    found = outcome(path.stem, pickle.loads(pickle.dumps(value)))
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


NO_REPR = pytest.mark.xfail(raises=AttributeError, reason="Torch cannot print a Skeleton's slots")


@pytest.mark.parametrize("path", cases({"distribution.mixture-with-torch": NO_REPR}))
def test_a_pickle_can_be_printed(path):
    assert repr(pickle.loads(path.read_bytes()))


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
