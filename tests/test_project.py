"""The project as users meet it: its layers, its packaging, its examples and its demo."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from packaging.requirements import Requirement

import pl_upsample as pu

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
QUICK_PAGES = ("README", "getting-started")


pytestmark = pytest.mark.usefixtures("default_xla")


def run(*command, cwd, **environment):
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, text=True, capture_output=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_every_import_is_declared_and_the_oldest_run_pins_its_floor():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    pinned = {each.name: each.specifier for each in map(Requirement, extras["oldest"])}
    declared = [*map(Requirement, project["dependencies"] + extras["plot"])]
    for each in declared:
        (floor,) = (bound.version for bound in each.specifier if bound.operator == ">=")
        assert floor in pinned[each.name], each
    sources = "".join(file.read_text() for file in (ROOT / "pl_upsample").rglob("*.py"))
    imported = set(re.findall(r"^(?:from|import) (\w+)", sources, re.M)) - sys.stdlib_module_names
    assert imported <= {each.name for each in declared}


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in pu.__all__ if f"`{name}" not in page] == []
    rendered = re.findall(r"auto\w+:: (\w+)", (ROOT / "docs" / "reference.rst").read_text())
    assert sorted(rendered) == sorted(pu.__all__)
    assert {name for name in vars(pu) if not name.startswith("_")} == set(pu.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow_if(when=lambda case: case["page"].stem not in QUICK_PAGES)
def test_examples_in_the_docs_print_what_they_say(page, capsys, monkeypatch, tmp_path):
    """Blocks on a page share their names. A text block right after one holds its output."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for code, shown in re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.S):
        exec(code, names)
        assert capsys.readouterr().out.split() == shown.split()
    plt.close("all")
    drawn = {picture.name for picture in tmp_path.glob("*.png")}
    assert drawn == set(re.findall(r"\]\(pictures/(.+?)\)", text))


def anchors_of(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    headings = re.findall(r"^#+ (.+)", prose, re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors_of(target), path


def test_the_readme_lists_every_page():
    """The site's navigation is made from that list."""
    section = (ROOT / "README.md").read_text().partition("\n## Documentation\n")[2]
    listed = {ROOT / link for link in re.findall(r"\]\(([^)#]+)\)", section)}
    assert {*PAGES[1:], *ROOT.glob("docs/**/*.rst"), *ROOT.glob("demos/*.ipynb")} - listed == set()


CHECK_INSTALL = """
import sys, jax, pennylane as qp, pl_upsample as pu
assert pu.__file__.startswith(sys.argv[1]), pu.__file__
assert not jax.config.jax_enable_x64 and not qp.decomposition.enabled_graph()
assert not {"numpyro", "distrax", "torch"} & set(sys.modules)
@qp.qnode(qp.device("lightning.qubit", wires=2))
def circuit():
    pu.DistributionStatePrep(pu.Binomial(3, 0.5), pu.Grid.integers(2), range(2))
    return qp.probs()
print(*circuit())
"""


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_and_runs_outside_the_checkout(source, tmp_path):
    copy, target = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(ROOT / "pl_upsample", copy / "pl_upsample")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", cwd=copy)
        (requirement,) = copy.glob("dist/*.whl")
        assert "pl_upsample/py.typed" in zipfile.ZipFile(requirement).namelist()
    else:
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], ["commit", "-m", "Copy the package"]):
            run(*git, *step, cwd=copy)
        requirement = f"git+{copy.as_uri()}"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    run(*pip, "--target", target, requirement, cwd=tmp_path)
    output = run(sys.executable, "-c", CHECK_INSTALL, target, cwd=tmp_path, PYTHONPATH=str(target))
    assert list(map(float, output.split())) == pytest.approx([1 / 8, 3 / 8, 3 / 8, 1 / 8], 1e-5)


@pytest.mark.slow
def test_quickstart_matches_maximum_likelihood(tmp_path):
    output = run(sys.executable, ROOT / "demos" / "quickstart.py", cwd=tmp_path)
    rows = re.findall(r"^(\w+) +(\w+) +(-?[\d.]+) .*?(-?[\d.]+)$", output, re.M)
    printed = {(family, name): (float(ours), float(scipy)) for family, name, ours, scipy in rows}
    for key, expected in {
        ("Normal", "sigma"): 2.5064,
        ("Laplace", "b"): 1.7227,
        ("StudentT", "nu"): 3.3583,
        ("StudentT", "sigma"): 1.6393,
    }.items():
        assert printed[key][0] == pytest.approx(expected, rel=0.01)
        assert printed[key][1] == pytest.approx(expected, abs=2e-4)
    assert (tmp_path / "quickstart.png").read_bytes().startswith(b"\x89PNG")
