"""Follow each recipe of docs/contributing.md on a copy of the package, and use what it adds."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
RECIPE = r"```python\n# (\S+)\n(.*?)```\n\nAdd `(\w+)` to `(\w+)` in `(\S+)`"
RECIPES = {
    name: (path, code, listing, home)
    for path, code, name, listing, home in re.findall(
        RECIPE, (ROOT / "docs" / "contributing.md").read_text(), re.S
    )
}

START = """
import jax, numpy as np, pennylane as qp, pl_upsample as pu
from numpy.testing import assert_allclose
from scipy import stats
jax.config.update("jax_enable_x64", True)

def run(op):
    tape = qp.tape.QuantumScript(op.decomposition(), [qp.probs(wires=op.wires)])
    return qp.device("default.qubit").execute(tape)
"""
USES = {
    "Exponential": """
assert pu.Grid.covering(pu.Exponential(2.0), 5).points[0] > 0
grid = pu.Grid.between(1 / 16, 63 / 16, 5, sampling="cell")
masses = np.diff(stats.expon.cdf(grid.spacing * np.arange(33), scale=0.5))
loaded = run(pu.DistributionStatePrep(pu.Exponential(2.0), grid, range(5)))
assert_allclose(loaded, masses / masses.sum())
found = pu.fit(pu.Exponential(1.0), None, grid, histogram=masses)
assert_allclose(found.parameters["rate"], 2, rtol=1e-3)
assert pu.compress(pu.Exponential(2.0), grid, infidelity=1e-6).cnots == 0  # it has no memory
""",
    "Bits": """
assert_allclose(pu.probabilities("101", None), np.eye(8)[5])
assert_allclose(run(pu.DistributionStatePrep("101", None, range(3))), np.eye(8)[5], atol=1e-12)
assert_allclose(pu.expectation(lambda k: k**2, "101", None), 25)
plan = pu.compress("101", infidelity=1e-6)
assert_allclose(run(pu.CompressedStatePrep(plan.angles, plan, range(3))), np.eye(8)[5], atol=1e-6)
""",
    "TOP_DOWN": """
from pl_upsample._compression import methods
table, ours, asked = stats.binom.pmf(np.arange(16), 15, 0.3), methods.METHODS[-1], []
methods.METHODS[-1] = ours._replace(solve=lambda *job: asked.append(job) or ours.solve(*job))
best = pu.compress(table, infidelity=1e-3)
assert len(asked) == 1
del methods.METHODS[:-1]
pu.compress(table, infidelity=1e-3).save("plan.json")
plan = pu.CompressionPlan.load("plan.json")
found = run(pu.CompressedStatePrep(plan.angles, plan, range(4)))
assert_allclose(plan.infidelity, 1 - np.sqrt(found * table).sum() ** 2, atol=1e-6)
assert plan.infidelity <= 1e-3 and best.cnots <= plan.cnots < 11
""",
}


def test_every_recipe_is_followed():
    assert set(RECIPES) == set(USES)


@pytest.mark.slow
@pytest.mark.parametrize("name", USES)
def test_a_recipe_takes_one_file_and_one_entry(name, tmp_path):
    path, code, listing, home = RECIPES[name]
    shutil.copytree(ROOT / "pl_upsample", tmp_path / "pl_upsample")
    (tmp_path / path).write_text(code)
    module = path.removesuffix(".py").replace("/", ".")
    entry = repr(name) if listing == "__all__" else name
    with (tmp_path / home).open("a") as file:
        file.write(f"from {module} import {name}\n{listing}.append({entry})\n")
    done = subprocess.run(
        [sys.executable, "-c", START + USES[name]],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        text=True,
        capture_output=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
