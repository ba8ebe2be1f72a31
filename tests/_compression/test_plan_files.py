"""Plans as JSON files."""

import json
import os
import pickle
import stat

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stored_objects import STORED, of_plan
from stored_plans import FILES, FOLDER, VERSIONS, listed

import pl_upsample as pu
from pl_upsample._base import json_file
from pl_upsample._compression.files import PLAN_FILE

pytestmark = pytest.mark.filterwarnings("ignore::pl_upsample.GridWarning")

TEXT = (FOLDER / "wired.json").read_text()


@pytest.mark.parametrize(("version", "name"), [(v, n) for v in VERSIONS for n in VERSIONS[v]])
def test_a_stored_file_gives_what_it_gave(version, name, tmp_path):
    stored = FOLDER.with_name(str(version)) / f"{name}.json"
    expected = json.loads(stored.with_stem("outcomes").read_text())[name]
    plan = pu.CompressionPlan.load(stored)
    assert listed(plan) == expected["gates"]
    assert list(plan.wires) == expected.get("wires", [*range(plan.n_qubits)])
    assert [plan.cnots, plan.depth, plan.infidelity, plan.estimated] == expected["figures"]
    assert_allclose(
        plan.angles_for(VERSIONS[version][name][0](0.02)), expected["nearby"], atol=1e-8
    )
    pickle.loads(pickle.dumps(plan)).save(tmp_path / "again.json")
    assert listed(pu.CompressionPlan.load(tmp_path / "again.json")) == listed(plan)
    old, new = (json.loads(path.read_text()) for path in (stored, tmp_path / "again.json"))
    assert {key: new["content"][key] for key in old["content"]} == old["content"]


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/plan.*.pickle")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
@pytest.mark.slow
def test_a_plan_that_was_pickled_by_a_release_can_be_saved(path, tmp_path):
    expected = json.loads((path.parent / "outcomes.json").read_text())[path.stem]
    pickle.loads(path.read_bytes()).save(tmp_path / "p")
    found = of_plan(path.stem.removeprefix("plan."), pu.CompressionPlan.load(str(tmp_path / "p")))
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


@pytest.mark.usefixtures("_little_effort")
def test_a_new_plan_comes_back_exactly(tmp_path):
    grid = pu.Grid.between(jnp.float32(0.1), 7.0, 5, log=True, sampling="cell")
    plan = pu.compress(pu.LogNormal(0, 0.5), grid, infidelity=1e-2, minimize="rotations")
    plan.save(tmp_path / "plan.json")
    loaded, nearby = pu.CompressionPlan.load(tmp_path / "plan.json"), pu.LogNormal(0.05, 0.5)
    assert (repr(loaded), listed(loaded)) == (repr(plan), listed(plan))
    assert_allclose(loaded.angles_for(nearby), plan.angles_for(nearby), rtol=0, atol=1e-12)
    assert os.listdir(tmp_path) == ["plan.json"]


def whole_numbers(text):
    return json.dumps(
        json.loads(text, parse_float=lambda s: int(float(s)) if s[-2:] == ".0" else float(s))
    )


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        json.dumps(json.loads(TEXT), indent=4, sort_keys=True).encode(),
        whole_numbers(TEXT).encode(),
    ],
    ids=["mark", "windows", "utf-16", "indented", "whole numbers"],
)
def test_what_editors_do_to_a_file_is_harmless(data, tmp_path):
    (tmp_path / "plan").write_bytes(data)
    original = pu.CompressionPlan.load(FOLDER / "wired.json")
    assert listed(pu.CompressionPlan.load(tmp_path / "plan")) == listed(original)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "cut short"),
        (TEXT[: len(TEXT) // 2], "cut short"),
        (TEXT[:-3], "cut short"),
        ("[" * 100_000, "not JSON"),
        ("[1, 2]", "holds something else"),
        ('{"cells": []}', "holds something else"),
        (TEXT.replace('"version": 1', '"version": 3'), "newer format version 3.*Upgrade"),
        (TEXT.replace('"version": 1', '"version": "1"'), "never existed"),
        (TEXT.replace('"width":8.0', '"width":9.0'), "altered"),
        (TEXT.replace('"width":8.0', '"width":NaN'), "altered"),
        (TEXT.replace('"sha256"', '"sum"'), "altered"),
    ],
    ids=lambda value: value[:12],
)
def test_a_damaged_file_is_refused(text, message, tmp_path):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(ValueError, match=f"path must hold a .*plan.json.*{message}"):
        pu.CompressionPlan.load(tmp_path / "plan.json")


@pytest.mark.parametrize(
    ("where", "value"),
    [
        (("gates", 0), [99]),
        (("gates", 0), [0, "exec"]),
        (("gates", 0), [0, 1, "RZ"]),
        (("angles",), [0.0]),
        (("slots", 0), -1),
        (("grid", "n_qubits"), 3),
        (("grid", "width"), -1.0),
        (("parts",), []),
        (("parts", 0, "bits"), [60]),
        (("parts", 0, "core", "kind"), "os.system"),
        (("parts", 0, "core", "pairs", 0), [0, 0]),
        (("parts", 0, "links"), None),
        (("train", "points", 0, 0), 32),
        (("train", "points"), []),
        (("train", "tilts"), [0.0]),
        (("train", "gap"), None),
        (("train", "sites", 0, "bits"), [5, 9]),
        (("train", "kind"), "table"),
        (("network", "parents"), [[1], []]),
        (("network", "cores", 1, "levels", 0), [8]),
        (("network", "cores"), []),
    ],
)
def test_nonsense_is_refused_even_with_a_right_checksum(where, value, tmp_path):
    name, where = (where[0], ("parts", 0, *where[1:])) if where[0] in FILES else ("wired", where)
    node = content = json.loads((FOLDER / f"{name}.json").read_text())["content"]
    for key in where[:-1]:
        node = node[key]
    node[where[-1]] = value
    PLAN_FILE.write(tmp_path / "plan", content)
    with pytest.raises(ValueError, match="does not describe one"):
        pu.CompressionPlan.load(tmp_path / "plan")


def test_sizes_and_paths(tmp_path, monkeypatch):
    plan = pu.CompressionPlan.load(FOLDER / "wired.json")
    with pytest.raises(FileNotFoundError, match=r"missing.plan"):
        plan.save(tmp_path / "missing" / "plan")
    with pytest.raises(TypeError, match="path must be a string or a Path"):
        pu.CompressionPlan.load(3)
    monkeypatch.setattr(json_file, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="larger than the limit of 100 bytes"):
        pu.CompressionPlan.load(FOLDER / "wired.json")
    with pytest.raises(ValueError, match="at most 100 bytes"):
        plan.save(tmp_path / "plan")
    assert os.listdir(tmp_path) == []


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    plan, path, link = (
        pu.CompressionPlan.load(FOLDER / "wired.json"),
        tmp_path / "a",
        tmp_path / "b",
    )
    path.write_text("old")
    path.chmod(0o600)
    link.symlink_to(path)

    def full(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match="No space"):
            plan.save(link)
    assert (sorted(os.listdir(tmp_path)), path.read_text()) == (["a", "b"], "old")
    plan.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert np.array_equal(pu.CompressionPlan.load(path).angles, plan.angles)
