"""The Colab notebook, in a real kernel with a stand-in for Drive."""

from contextlib import chdir
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

from jaxsel.data.signals.simulate import simulate_run
from tests.helpers import ROOT, SIMULATED_RECIPE

_DRIVE = """
import sys, types
drive = types.SimpleNamespace(mount=print, flush_and_unmount=lambda: print("flushed"))
sys.modules["google.colab"] = types.SimpleNamespace(drive=drive)
"""


@pytest.mark.slow
def test_the_notebook_shows_progress_and_ends_in_the_report(tmp_path):
    rng = np.random.default_rng(0)
    files = [str(tmp_path / f"{subject}_1_raw.fif") for subject in "ABCDEF"]
    for file in files:
        simulate_run(rng, 40).save(file, verbose="error")
    (tmp_path / "r.toml").write_text(SIMULATED_RECIPE)
    notebook = nbformat.read(ROOT / "docs" / "colab.ipynb", 4)
    parameters, _, _, search, report = notebook.cells = [
        cell
        for cell in notebook.cells
        if cell.cell_type == "code" and "setup" not in cell.metadata.get("tags", [])
    ]
    parameters.source += f"""{_DRIVE}
FOLDER, RECORDINGS, RECIPE = Path("drive"), {files}, "r.toml"
DEVICE, MAX_FEATURES, SEEDS = "cpu", 4, 1
"""
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path}}).execute()
    assert len(search.outputs) > 2, "all the output came at the end"
    assert "100%" in "".join(each.text for each in search.outputs)
    assert any((tmp_path / "drive" / "compiled").iterdir())
    assert pd.read_csv(tmp_path / "drive" / "out" / "results.csv").held_out.mean() > 0.7
    assert report.outputs[0].text == "flushed\n"
    assert "What to keep" in report.outputs[-1].data["text/html"]


def test_the_notebook_checks_the_card_from_the_repository_if_asked(tmp_path, monkeypatch):
    cells = nbformat.read(ROOT / "docs" / "colab.ipynb", 4).cells
    (source,) = (cell.source for cell in cells if "benchmarks.on_gpu" in cell.source)
    calls, names = [], {"Path": Path, "chdir": chdir, "SOURCE": str(ROOT), "FOLDER": tmp_path}
    names["run"] = lambda *arguments: calls.append((Path.cwd(), *arguments))
    monkeypatch.chdir(tmp_path)
    for is_wanted in False, True:
        exec(source, names | {"CHECK_THE_CARD": is_wanted})
    assert calls == [(ROOT, "benchmarks.on_gpu", "-o", tmp_path / "on_gpu")]
