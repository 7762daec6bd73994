"""Searches whose generations the host hands to threads."""

import threading

import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.bench.widths import batch_of
from jaxsel.runtime import parts, sizing
from jaxsel.runtime.device_batch import Layout
from jaxsel.runtime.sizing import Chunks
from jaxsel.search import driver, stepwise
from jaxsel.search.fold_scorer import FoldScorer
from jaxsel.selection.method import perform
from jaxsel.selection.searches.base import ExecutionOptions, Paused
from jaxsel.selection.trials import checked_trials
from tests.helpers import alone, planted, quick

X, y = planted()


@pytest.fixture
def fitted_subsets(monkeypatch):
    """Makes all work long, and lists the weights that a search has fitted."""
    fitted = []

    def recorded(scorer, candidates, n_wanted):
        fitted.extend(map(tuple, candidates.weights[0, : n_wanted[0]]))
        return measured(scorer, candidates, n_wanted)

    measured = FoldScorer._measured
    monkeypatch.setattr(sizing, "_LONG_WORK_BYTES", 0)
    monkeypatch.setattr(FoldScorer, "_measured", recorded)
    return fitted


@pytest.mark.parametrize(
    "settings",
    [
        {"optimizer": "ga", "max_features": 2, "max_evaluations": 190},
        {"optimizer": "abc", "classifier": "knn", "tune": {"k": (1, 5, "integer")}},
    ],
)
@pytest.mark.slow
def test_the_steps_are_those_of_the_compiled_loop(settings, request, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stepwise, "suits", lambda *_: False)
        expected = quick(**settings).fit(X, y)
    fitted = request.getfixturevalue("fitted_subsets")
    found = quick(**settings).fit(X, y)
    pd.testing.assert_frame_equal(found.history_, expected.history_)
    np.testing.assert_array_equal(found.weights_, expected.weights_)
    assert found.best_params_ == expected.best_params_
    assert 20 <= len(fitted) <= found.n_evaluations_


@pytest.mark.slow
def test_a_subset_is_fitted_once(fitted_subsets):
    selector = quick(optimizer="ga", max_features=2, max_evaluations=1000).fit(X, y)
    assert len(set(fitted_subsets)) == len(fitted_subsets) < selector.n_evaluations_ == 1000


def test_runs_that_end_early_wait_unchanged_for_their_batch():
    settings = quick(optimizer="ga", classifier="knn", patience=3)
    tables = [planted(seed, n_features=30) for seed in range(4)]
    batch = batch_of(settings, [checked_trials(*table) for table in tables])
    each = [
        perform(batch._replace(runs=batch.runs.take(np.array([run]))), ExecutionOptions(Layout()))
        for run in range(4)
    ]
    for layout in Layout(n_turns=16), Layout(per_device=4):
        together = perform(batch, ExecutionOptions(layout)).runs
        for name in "weights", "n_evaluations", "search_score":
            np.testing.assert_array_equal(together[name], [one.runs[name][0] for one in each])
    assert len(set(together["n_evaluations"])) > 1


def test_a_paused_search_goes_on_to_the_same_end(fitted_subsets, monkeypatch):
    monkeypatch.setattr(driver, "_CHUNK_SECONDS", 0)
    settings = quick(optimizer="ga", max_features=2, sizes=[1, 2], max_evaluations=400)
    batch, checkpoint, n_pauses = alone(settings, X, y), (), 0
    expected = perform(batch, ExecutionOptions(Layout()))
    while True:
        try:
            found = perform(batch, ExecutionOptions(Layout(), None, checkpoint, lambda: True))
            break
        except Paused as pause:
            checkpoint, n_pauses = pause.checkpoint, n_pauses + 1
    assert n_pauses >= 3
    assert fitted_subsets
    np.testing.assert_equal(found.history, expected.history)


def test_a_clock_stops_it(fitted_subsets):
    selector = quick(optimizer="ga", max_features=2, max_evaluations=None, max_seconds=0)
    assert (selector.fit(X, y).stop_reason_, selector.n_evaluations_) == ("time", 20)


def test_scores_do_not_depend_on_the_number_of_cores(fitted_subsets, monkeypatch):
    weights, scores = np.random.default_rng(0).random((60, 40)), []
    for cores in (1, 2, 16):
        monkeypatch.setattr(sizing, "n_threads", lambda cores=cores: cores)
        scores.append(jaxsel.score_subsets(X, y, weights, criterion="log-loss"))
    np.testing.assert_array_equal(scores[1:], [scores[0]] * 2)


def test_parts_run_side_by_side_and_keep_their_order():
    barrier = threading.Barrier(2, timeout=30)

    def doubled(rows):
        assert len(rows) == 3
        barrier.wait()
        return 2 * rows

    found = parts.in_parts(doubled, np.arange(10), Chunks(10, 1, threads=2, part=3))
    np.testing.assert_array_equal(found, 2 * np.arange(10))


@pytest.mark.parametrize("failing", [0, 3])
def test_a_failure_in_any_part_is_raised(failing):
    def fails(rows):
        if failing in rows:
            raise MemoryError
        return rows

    with pytest.raises(MemoryError):
        parts.in_parts(fails, np.arange(6), Chunks(6, 1, threads=2, part=3))
