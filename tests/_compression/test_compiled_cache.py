"""Numba's code is kept on disk, also for two processes at once and for a read-only install."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pl_upsample as pu
from pl_upsample._compression.optimise.compiled import cache

pytestmark = pytest.mark.slow

PLAN = """
import sys
import pl_upsample as pu
assert "numba" not in sys.modules
assert pu.compress([1, 2, 3, 4, 9, 6, 7, 1], infidelity=1e-6).cnots <= 4
from pl_upsample._compression.optimise.compiled.descent import descend
print(sum(descend.stats.cache_hits.values()))
"""
# The decorators of the search, on functions that compile in a moment.
CALLEE = """
from .cache import inner
@inner
def step(x):
    return x + {}
"""
CALLER = """
from .cache import entry
from .callee import step
@entry("int64(int64)")
def twice(x):
    return step(step(x))
"""
CALL = """
from compiled.caller import twice
print(twice(0), sum(twice.stats.cache_hits.values()))
"""
ROOT = Path(pu.__file__).parents[1]


def started(code, folder, environment):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code], cwd=folder, env=environment, **options)


def printed(process):
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    return [*map(int, output.split())]


def test_a_new_process_finds_the_search_compiled():
    pu.compress([1, 2, 3, 4, 9, 6, 7, 1], infidelity=1e-6)
    assert printed(started(PLAN, ROOT, os.environ)) == [1]


def test_the_cache_survives_two_processes_a_read_only_install_and_an_edit(tmp_path):
    """A file in a folder's place stops writing, also for a user whom permissions do not stop."""
    (package := tmp_path / "compiled").mkdir()
    shutil.copy(cache.__file__, package)
    (package / "caller.py").write_text(CALLER)
    (package / "callee.py").write_text(CALLEE.format(1))
    (blocked := package / "__pycache__").touch()
    plain = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}

    def call(home=tmp_path / "home"):
        return started(CALL, tmp_path, plain | {"HOME": str(home), "XDG_CACHE_HOME": str(home)})

    assert [printed(process)[0] for process in (call(), call())] == [2, 2]
    assert printed(call()) == [2, 1]
    (package / "callee.py").write_text(CALLEE.format(5))
    assert printed(call()) == [10, 0]
    assert printed(call(home=blocked)) == [10, 0]


def test_a_disabled_compiler_is_named():
    process = started(PLAN, ROOT, os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert "NUMBA_DISABLE_JIT turns off" in process.communicate()[1]
