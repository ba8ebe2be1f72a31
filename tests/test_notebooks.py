import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

DEMOS = Path(__file__).parents[1] / "demos"
NUMBER = re.compile(r"-?\d+(?:\.(\d+))?(?:e([-+]\d+))?")


def shown(cell):
    """A cell's number of pictures, and its text."""
    pictures, text = 0, ""
    for output in cell.get("outputs", []):
        assert output.get("name") != "stderr", output.text
        data = output.get("data", {})
        pictures += "image/png" in data
        text += "" if "image/png" in data else data.get("text/plain", output.get("text", ""))
    return pictures, text


def assert_same_text(found, stored, share=0.0):
    """The words agree, and each number to one in its last decimal, or to a share of itself."""
    assert NUMBER.sub("#", found).split() == NUMBER.sub("#", stored).split()
    for new, old in zip(NUMBER.finditer(found), NUMBER.finditer(stored), strict=True):
        last_digit = 10.0 ** (int(old[2] or 0) - len(old[1])) if old[1] else 0
        assert float(new[0]) == pytest.approx(float(old[0]), rel=share, abs=1.01 * last_digit), (
            found
        )


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(DEMOS.glob("*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs_and_shows_what_is_stored(path):
    """Another processor may round its way to another compressed layout. So a cell's metadata may
    give a ``tolerance`` as a share, or null where the cell lists the layout itself.
    """
    assert path.stat().st_size < 500_000
    notebook = nbformat.read(path, as_version=4)
    stored = [shown(cell) for cell in notebook.cells]
    assert any(pictures for pictures, _ in stored)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": DEMOS}}).execute()
    for cell, (pictures, text) in zip(notebook.cells, stored, strict=True):
        assert shown(cell)[0] == pictures
        if (share := cell.metadata.get("tolerance", 0.0)) is not None:
            assert_same_text(shown(cell)[1], text, share)


@pytest.mark.parametrize("found", ["mu 0.1696 in 6 steps", "mu 0.1694 in 5 steps", "mu 0.1696"])
def test_the_comparison_notices_a_changed_number(found):
    assert_same_text("mu 0.1697 in 5 steps", "mu 0.1696 in 5 steps")
    with pytest.raises(AssertionError):
        assert_same_text(found, "mu 0.1696 in 5 steps")
