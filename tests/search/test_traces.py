"""Traced programs that commands keep on disk."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from sklearn.naive_bayes import GaussianNB

from jaxsel.optimizers import LADE
from jaxsel.search import loop, programs, traces
from jaxsel.search.traces import kept_in
from jaxsel.selection.plan import plan_search
from jaxsel.selection.runs import trials_for
from tests.helpers import planted, quick

X, y = planted()


def weights_with(folder, **settings):
    with kept_in(folder):
        return quick(**settings).fit(X, y).weights_


def test_a_kept_trace_gives_the_same_search_without_tracing(tmp_path, monkeypatch):
    changes = {"optimizer": LADE(crossover=0.5), "random_state": 3}
    expected = quick(**changes).fit(X, y).weights_
    assert not np.array_equal(weights_with(tmp_path), expected)
    assert len(list(tmp_path.iterdir())) == 3
    monkeypatch.setattr(traces, "_traced", lambda *_: pytest.fail("traced again"))
    np.testing.assert_array_equal(weights_with(tmp_path, **changes), expected)


def start_with(folder, **settings):
    selector = quick(**settings)
    plan = plan_search(selector, trials_for(selector, X, y, None))
    search, seeds = jax.device_put((plan.stages[0].search, np.uint32([0])))
    with kept_in(folder):
        return programs.call(loop.start, search, seeds, None, static=None, is_brief=False)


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
def test_a_search_needs_neither_mne_nor_matplotlib():
    code = (
        "import sys, jaxsel.sweep.run, jaxsel.sweep.select, jaxsel.sweep.shared; "
        "sys.exit(any(name in sys.modules for name in ('mne', 'matplotlib')))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
