"""What users wrote or stored with any release still works."""

import json
import pickle
import re
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose
from stored_objects import STORED, outcome, signatures

import pl_upsample as pu
from pl_upsample import _moved

PICKLES = sorted(STORED.glob("*/*.pickle"))


each_pickle = pytest.mark.parametrize(
    "path", PICKLES, ids=lambda path: f"{path.parent.name}-{path.stem}"
)


# Plans compile for long. The quick tests have one of each release, and those from files.
@pytest.mark.slow_if(when=lambda case: re.match("plan(?!.searched)", case["path"].stem))
@each_pickle
def test_a_pickle_loads_and_gives_what_it_gave(path):
    expected = json.loads((path.parent / "outcomes.json").read_text())[path.stem]
    value = pickle.loads(path.read_bytes())
    found = outcome(path.stem, pickle.loads(pickle.dumps(value)))
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


@each_pickle
def test_a_pickle_can_be_printed(path):
    assert repr(pickle.loads(path.read_bytes()))


@pytest.mark.slow
def test_a_pickle_may_be_the_first_to_import_the_package():
    """This is how pickle names a class, here one from a module that is gone."""
    code = r"import pickle; print(pickle.loads(b'cpl_upsample._compression.train.part\nTrain\n.'))"
    assert "TrainPart" in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.parametrize("module", ["_base", "_grid", "_grid.gone", "_gone.long.ago"])
def test_an_old_path_may_be_a_package_another_module_or_nothing(module):
    before, path = dict(sys.modules), f"pl_upsample.{module}"
    try:
        _moved.keep_loading(module, "Old", pu.Normal)
        assert pickle.loads(f"c{path}\nOld\n.".encode()) is pu.Normal
        assert all(sys.modules[name] is each for name, each in before.items())
        with pytest.raises(ImportError, match="Old must stay free"):
            _moved.keep_loading(module, "Old", pu.Laplace)
    finally:
        del sys.modules[path].Old
        for name in sys.modules.keys() - before.keys():
            del sys.modules[name]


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
        # An argument that was required may have gained a default.
        required = [each[0] for each in before if each[2] is None]
        now[name] = [[*e[:2], None] if e[0] in required else e for e in now[name]]
        positional = [each for each in before if each[1] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional, name
        assert [each for each in before if each not in now[name]] == [], name
        assert all(each[2] is not None for each in now[name] if each not in before), name
