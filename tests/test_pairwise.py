"""The cover that picks the cases of the README's test command."""

import itertools
import math
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from pairwise import cover

SIZES = [(14, 3, 2), (3, 3, 3, 3), (2, 2, 2, 2, 2), (7, 1, 4), (14, 3)]


def product(sizes):
    return list(itertools.product(*map(range, sizes)))


@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_any_two_entries_meet_in_few_cases(sizes):
    cases = product(sizes)
    kept = [cases[index] for index in cover(cases, "seed")]
    for i, j in itertools.combinations(range(len(sizes)), 2):
        assert len({(case[i], case[j]) for case in kept}) == sizes[i] * sizes[j]
    assert len(kept) <= 2 * math.prod(sorted(sizes)[-2:])


def test_no_device_is_favoured():
    cases = product((14, 3, 2))
    for seed in "abcde":
        kept = [cases[index] for index in cover(cases, seed)]
        assert Counter(device for _, device, _ in kept) == {0: 14, 1: 14, 2: 14}
        assert 14 <= sum(option for *_, option in kept) <= 28


EXAMPLE = """
import pytest

@pytest.fixture(params="xyz")
def device(request):
    return request.param

@pytest.mark.parametrize(("a", "b"), [([1], [2]), ([3], [4]), ([5], [6])], ids="ABC")
@pytest.mark.parametrize("c", [0.5, 1.5, 2.5])
@pytest.mark.slow_if(when=lambda parameters: parameters["c"] > 2)
def test_it(a, b, c, device):
    pass
"""


@pytest.mark.slow
def test_the_default_run_and_the_slow_run_share_out_every_case(tmp_path, pytestconfig):
    for name in ("conftest.py", "pyproject.toml"):
        (tmp_path / name).write_text((pytestconfig.rootpath / name).read_text())
    (tmp_path / "test_example.py").write_text(EXAMPLE)
    path = os.pathsep.join([str(Path(cover.__code__.co_filename).parent), *sys.path])

    def collected(hash_seed, *options):
        command = [sys.executable, "-m", "pytest", "-q", "--co", "test_example.py", *options]
        env = os.environ | {"PYTHONPATH": path, "PYTHONHASHSEED": hash_seed}
        lines = subprocess.check_output(command, cwd=tmp_path, env=env, text=True).splitlines()
        return [tuple(line[:-1].split("[")[1].split("-")) for line in lines if "::" in line]

    quick, slow = collected("1"), collected("2", "-m", "slow")
    assert len(quick + slow) == len(set(quick + slow)) == 27
    assert len(quick) < len(collected("3", "--every-combination")) == 18
    pairs = {pair for case in quick for pair in itertools.combinations(case, 2)}
    assert len(pairs) == 3 * 3 + 3 * 2 + 3 * 2
