from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

DEMOS = Path(__file__).parents[1] / "demos"


def kinds_of_output(notebook):
    """For each code cell, its number of pictures and the streams that it writes to."""
    return [
        (
            sum("image/png" in output.get("data", {}) for output in cell.outputs),
            {output.name for output in cell.outputs if output.output_type == "stream"},
        )
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]


@pytest.mark.parametrize("path", sorted(DEMOS.glob("*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs_and_is_stored_with_its_outputs(path):
    assert path.stat().st_size < 500_000
    notebook = nbformat.read(path, as_version=4)
    stored = kinds_of_output(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": DEMOS}}).execute()
    assert kinds_of_output(notebook) == stored
    assert any(pictures for pictures, _ in stored)
    assert not any("stderr" in streams for _, streams in stored)
