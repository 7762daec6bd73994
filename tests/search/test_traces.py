"""Traced programs that commands keep on disk."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from sklearn.naive_bayes import GaussianNB

from jaxsel.optimizers import LADE
from jaxsel.runtime import programs, traces
from jaxsel.runtime.traces import kept_in
from jaxsel.search import loop
from tests.helpers import planted, quick, search_for

X, y = planted()


def weights_with(folder, **settings):
    with kept_in(folder):
        return quick(**settings).fit(X, y).weights_


def test_a_kept_trace_gives_the_same_search_without_tracing(tmp_path, monkeypatch):
    changes = {"optimizer": LADE(crossover=0.5), "random_state": 3}
    expected = quick(**changes).fit(X, y).weights_
    assert not np.array_equal(weights_with(tmp_path), expected)
    names = sorted(path.name.partition("-")[0] for path in tmp_path.iterdir())
    assert names == ["advance", "decode", "fit", "scale", "start"]
    monkeypatch.setattr(traces, "_traced", lambda *_: pytest.fail("traced again"))
    np.testing.assert_array_equal(weights_with(tmp_path, **changes), expected)


def start_with(folder, **settings):
    search = search_for(quick(**settings), X, y)
    with kept_in(folder):
        return programs.call(loop.start, search, np.uint32(0))


def test_what_is_compiled_in_tells_traces_apart(tmp_path, monkeypatch):
    for settings in ({}, {"criterion": "kappa"}, {"max_features": 9}, {}):
        start_with(tmp_path, **settings)
    assert len(list(tmp_path.iterdir())) == 3
    monkeypatch.setattr(traces, "_fingerprint", lambda: "another release")
    start_with(tmp_path)
    assert len(list(tmp_path.iterdir())) == 4


def test_a_damaged_trace_is_replaced_and_a_blocked_folder_does_no_harm(tmp_path):
    expected = start_with(None)
    start_with(tmp_path)
    (file,) = tmp_path.iterdir()
    damaged = file.read_bytes()[:99] + bytes(9) + file.read_bytes()[108:]
    file.write_bytes(damaged)
    for folder in (tmp_path, file / "under a file"):
        jax.tree.map(np.testing.assert_array_equal, start_with(folder), expected)
    assert file.read_bytes() != damaged


@pytest.mark.filterwarnings("ignore:slow path")
def test_the_slow_path_is_not_kept(tmp_path):
    assert weights_with(tmp_path, classifier=GaussianNB(), max_evaluations=20).any()
    assert not list(tmp_path.glob("advance*"))


@pytest.mark.slow
def test_a_usual_search_and_its_report_need_none_of_the_slow_imports(simulated_store, tmp_path):
    """The recipes stand for pydantic, which some versions of Typer import themselves."""
    code = (
        "import atexit, sys; from jaxsel.cli import main; "
        "slow = {'mne', 'sklearn', 'scipy.stats', 'jaxsel.data.recipes.section'}; "
        "atexit.register(lambda: print(slow & set(sys.modules))); "
        "main(sys.argv[1:])"
    )
    command = (
        sys.executable,
        "-c",
        code,
        "select",
        simulated_store,
        "--subject",
        "A",
        "-o",
        tmp_path,
    )
    assert subprocess.check_output(command, text=True).endswith("set()\n")
    assert "scalp map" in (tmp_path / "report.html").read_text()
