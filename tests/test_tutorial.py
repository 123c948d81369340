"""The tutorial runs in an empty folder. Run as a module, this stores its outputs afresh."""

import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import nbclient
import nbformat

NOTEBOOK = Path(__file__).parents[1] / "docs" / "tutorial.ipynb"
RATES = NOTEBOOK.with_name("tutorial-rates.json")


def execute_notebook(directory, timeout=None):
    """The notebook after a run of every cell."""
    if RATES.exists():
        shutil.copy(RATES, directory)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    options = {"record_timing": False, "coalesce_streams": True}
    nbclient.execute(notebook, cwd=str(directory), timeout=timeout, **options)
    return notebook


def list_code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def summarize_outputs(notebook):
    """What each cell shows: a stream's name, or the formats of a picture."""
    return [
        [output.get("name") or sorted(output.data) for output in cell.outputs]
        for cell in list_code_cells(notebook)
    ]


def test_the_tutorial_runs_and_shows_what_is_stored(tmp_path):
    executed, stored = (
        execute_notebook(tmp_path, timeout=240),
        nbformat.read(NOTEBOOK, as_version=4),
    )
    assert (tmp_path / RATES.name).read_text() == RATES.read_text(), "the samples are out of date"
    assert summarize_outputs(executed) == summarize_outputs(stored)
    text = nbformat.writes(executed)
    assert "Counter({2: 100})" in text
    assert "85 physical qubits" in text
    assert re.search(r"d=15 .*e-0[789] .* splitting, converged", text)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        nbformat.write(execute_notebook(scratch), NOTEBOOK)
        shutil.copy(Path(scratch, RATES.name), RATES)
