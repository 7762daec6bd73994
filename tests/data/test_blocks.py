"""Trials that share samples, a source or a block stay in one fold. Scores carry their caveats."""

import dataclasses

import h5py
import mne
import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.data.signals.blocks import NO_HONEST_SPLIT, find_blocks
from jaxsel.data.signals.overlaps import spans_of
from jaxsel.data.store import write_store
from jaxsel.evaluation.shuffles import shuffled
from jaxsel.report.score_tables import chance_levels
from jaxsel.selection.folds import make_splits
from jaxsel.selection.trials import Trials
from tests.data.files import (
    NAMES,
    RATE,
    cued,
    noise,
    only,
    prepared,
    raw_of,
    saved,
    selected,
    table,
    withheld,
)
from tests.helpers import ROOT

PROMISE = "Expect the held-out score on new trials"


def windows_of(sources, seed=0):
    """Rows that are nearly their source's, and hold nothing of a class."""
    X = noise(sources.max() + 1, 40, seed=seed)[sources] + 0.2 * noise(
        len(sources), 40, seed=seed + 1
    )
    return pd.DataFrame(X).add_prefix("f")


def overlap(first, second):
    return ((first[:, None, 0] < second[:, 1]) & (second[:, 0] < first[:, None, 1])).any()


@pytest.mark.parametrize("cv", [5, "holdout", "halves"])
@pytest.mark.parametrize("seed", range(6))
def test_no_outer_or_inner_fold_trains_on_a_sample_that_it_tests(seed, cv):
    rng = np.random.default_rng(seed)
    starts = np.cumsum(
        rng.choice([30, 60, 400], 200, p=[0.6, 0.4 - 0.1 * (seed % 2), 0.1 * (seed % 2)])
    )
    spans, labels = starts[:, None] + [0, 100], rng.integers(2 + seed % 3, size=200)
    blocks = find_blocks(labels, np.zeros(200), spans=spans, times=starts)
    assert not blocks.caveats
    trials = Trials(spans, labels, np.unique(labels), None, None, blocks.numbers, blocks.spans)
    outer = make_splits(5, trials, seed)
    assert sorted(np.hstack([test for _, test in outer])) == list(range(200))
    for train, test in outer:
        assert len(train) > 100
        assert not overlap(spans[train], spans[test])
        inner = trials.take(train)
        assert not any(overlap(inner.X[a], inner.X[b]) for a, b in make_splits(cv, inner, seed))


@pytest.mark.parametrize("seed", range(4))
def test_shuffled_and_rescaled_windows_are_traced_to_their_recording(seed):
    rng = np.random.default_rng(seed)
    signal = noise(1 + seed, 9000, seed=seed).cumsum(axis=1).round(1)
    starts = rng.permutation(np.cumsum(rng.choice([20, 75, 100, 130], 60)))
    epochs = np.stack([signal[:, start : start + 100] for start in starts])
    found = spans_of(np.float32(epochs * rng.uniform(1, 2, (60, 1, 1)) - epochs[..., :1]))[:, 0]
    shares = [np.abs(each[:, None] - each) < 100 for each in (starts, found)]
    np.testing.assert_array_equal(*shares)


@pytest.mark.slow
def test_overlapping_epochs_of_noise_score_chance(cli, tmp_path):
    bursts = np.repeat(np.arange(30), 6)
    onsets = 1 + 5 * bursts + np.arange(180) % 6 / 10
    raw = raw_of(1e-5 * noise(4, 152 * RATE), onsets=onsets, codes=(bursts % 2).astype(str))
    recipe = "features = [{ kind = 'psd' }]"
    subject, _ = only(cli, tmp_path, saved(raw, tmp_path / "a_raw.fif"), recipe=recipe)
    assert subject.blocks.tolist() == bursts.tolist()
    rows, output = selected(cli, store := tmp_path / "features.h5")
    assert rows.held_out.mean() < 0.7
    assert "Trials that overlap" in output
    # As a store without blocks holds them.
    notes = ("150 epochs overlap the one before, which flatters scores within a run",)
    channels = tuple(name.replace("Oz", "Trigger") for name in subject.channels)
    old = dataclasses.replace(subject, blocks=None, notes=notes, channels=channels)
    write_store(store, [(old, "")], {})
    with h5py.File(store, "r+") as file:
        del file["subjects/0"].attrs["caveats"]
    output = " ".join(cli("select", store, "-o", tmp_path / "old")[1].split())
    assert not (tmp_path / "old" / "results.csv").exists()
    assert "the store does not say which" in output
    rows, output = selected(cli, store, "--ignore", "store")
    assert rows.held_out.mean() < 0.7
    assert "form 30 clusters of related trials" in output
    assert "features of Trigger, which are no EEG" in output
    assert PROMISE not in output
    # The leak is real: only the check of the clusters keeps it out.
    rows, _ = selected(cli, store, "--ignore", "store", "--ignore", "clusters")
    assert rows.held_out.mean() > 0.9


@pytest.mark.slow
def test_a_stream_is_searched_and_its_seams_are_not_trained_on(cli, tmp_path):
    codes = np.random.default_rng(0).choice(["a", "b"], 80)
    raw = raw_of(1e-5 * noise(4, 60 * RATE), onsets=1 + 0.7 * np.arange(80), codes=codes)
    only(cli, tmp_path, path := saved(raw, tmp_path / "a_raw.fif"))
    options = (
        "--optimizer",
        "lade",
        "--max-evaluations",
        50,
        "--max-features",
        3,
        "--permutations",
        1,
    )
    rows, _ = selected(cli, tmp_path / "features.h5", *options)
    assert rows.n_test.sum() == 80
    assert (rows.n_train + rows.n_test).between(70, 79).all()
    subject, _ = only(cli, tmp_path, path, recipe="epochs.test_share = 0.3")
    assert (subject.caveats, subject.n_dropped > 0) == ((), True)


def test_windows_that_were_shuffled_before_the_split_are_not_scored(cli, tmp_path):
    signal, order = noise(3, 40 * 600), np.random.default_rng(0).permutation(120)
    X = np.stack([signal[:, 600 * (i // 3) + 100 * (i % 3) :][:, :200] for i in order])
    y = order // 3 % 2
    np.savez(
        tmp_path / "a.npz", X_train=X[:90], y_train=y[:90], X_test=X[90:], y_test=y[90:], fs=RATE
    )
    subject, _ = only(cli, tmp_path, tmp_path / "a.npz")
    assert subject.blocks.tolist() == pd.factorize(order // 3)[0].tolist()
    assert "repeat or overlap training trials" in withheld(cli, tmp_path / "features.h5")


@pytest.mark.parametrize("column", ["trial", "EpochNo", "file", "block", None])
def test_the_windows_of_a_source_stay_together(cli, tmp_path, column):
    sources = np.repeat(np.arange(30), 6)
    frame = windows_of(sources).assign(label=sources % 2)
    if column:
        frame = frame.assign(**{column: sources, "window": np.arange(180) % 6}).sample(
            frac=1, random_state=0
        )
    frame.to_csv(tmp_path / "t.csv", index=False)
    subject, _ = only(cli, tmp_path, tmp_path / "t.csv")
    assert subject.blocks.tolist() == pd.factorize(sources[frame.index])[0].tolist()
    rows, output = selected(cli, tmp_path / "t.csv")
    assert max(rows.held_out.mean(), rows.search_score.mean()) < 0.8
    assert PROMISE in output


def test_independent_rows_are_no_blocks_however_they_are_sorted_and_numbered(cli, tmp_path):
    rows = np.arange(60)
    path = table(tmp_path / "t.csv", label=rows // 30, trial=rows % 30, id=rows, run=rows % 3)
    subject, _ = only(cli, tmp_path, path)
    assert (subject.blocks, subject.caveats) == (None, ())


def test_classes_in_single_blocks_have_no_honest_split(cli, tmp_path):
    rows = np.arange(60)
    path = table(tmp_path / "t.csv", label=rows // 30, Timestamp=4.0 * rows)
    assert "recorded in a single block" in withheld(cli, path)
    raw = cued()
    raw.set_annotations(mne.Annotations(raw.annotations.onset, 0, ["a"] * 15 + ["b"] * 15))
    assert only(cli, tmp_path, saved(raw, tmp_path / "a_raw.fif"))[0].caveats == (NO_HONEST_SPLIT,)


@pytest.mark.parametrize("n_files", [1, 2])
def test_files_of_one_class_are_blocks(cli, tmp_path, n_files):
    for seed in range(2 * n_files):
        saved(cued(10, seed=seed), tmp_path / f"S_{'xy'[seed % 2]}_{seed}_raw.fif")
    recipe = "files.pattern = '(?P<subject>S)_(?P<label>.)'\nepochs.window = 2"
    subject, _ = only(cli, tmp_path, *tmp_path.glob("*.fif"), recipe=recipe)
    assert subject.caveats == (NO_HONEST_SPLIT,) * (n_files == 1)
    if n_files == 1:
        assert "recorded in a single block" in withheld(cli, tmp_path / "features.h5")
    else:
        assert len(selected(cli, tmp_path / "features.h5")[0]) == 2


def test_subjects_with_one_class_each_are_one_problem(cli, tmp_path):
    people = np.arange(180) % 30
    frame = windows_of(people).assign(PatientID=people, label=people % 2)
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    rows, output = selected(cli, path)
    assert set(rows.subject) == {"all subjects"}
    assert (rows.n_test.tolist(), rows.held_out.mean() < 0.8) == ([36] * 5, True)
    assert "split by subject" in output
    chance = chance_levels(jaxsel.report.load(tmp_path / "out"))
    assert chance.item() == jaxsel.stats.chance_level(30, 0.5)


def test_whole_blocks_swap_their_labels():
    blocks = np.repeat(np.arange(12), 4)
    trials = Trials(np.zeros((48, 1)), blocks % 2, np.arange(2), None, None, blocks)
    labels = shuffled(trials, None, 1, [0]).labels.reshape(12, 4)
    assert (np.ptp(labels, axis=1).max(), labels.sum()) == (0, 24)
    assert labels.ravel().tolist() != trials.labels.tolist()


def test_unequal_classes_are_judged_by_balanced_accuracy(cli, tmp_path):
    y = np.arange(120) % 6 == 0
    frame = pd.DataFrame(noise(120, 8) + 0.8 * y[:, None], columns=NAMES).assign(label=y)
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    rows, output = selected(cli, path)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    for text in (output, page):
        assert f"Balanced accuracy is {rows.balanced_accuracy.mean():.1%}" in text
        assert "that is clearly above guessing" in text
        assert "By balanced accuracy, selection" in text
        assert f"{rows.held_out.mean():.1%}" not in text
    unweighted, _ = selected(cli, path, "--no-balanced")
    assert rows.balanced_baseline.mean() > unweighted.balanced_baseline.mean() + 0.05


def test_a_real_oddball_run(cli, data, tmp_path):
    recipe = ROOT / "data_prep" / "muse_p300.toml"
    path, store = sorted(data.glob("p300/*.csv"))[0], tmp_path / "features.h5"
    assert cli("prepare", path, "--recipe", recipe, "-o", store)[0] == 0
    _, output = selected(cli, store)
    assert "the scores are balanced accuracies" in output
    assert "Of the rarest class, target," in output


def test_two_spellers_are_tested_by_their_trials(cli, data, tmp_path):
    recipe = {"epochs": {"start": 0, "stop": 0.8}, "features": [{"kind": "window_means"}]}
    jaxsel.prepare(sorted(data.glob("speller/*.mat")), recipe, output=tmp_path / "features.h5")
    rows, output = selected(cli, tmp_path / "features.h5")
    assert (rows.subject.nunique(), rows.roc_auc.mean() > 0.7) == (2, True)
    assert "that is clearly above guessing (p < 0.001)" in output


@pytest.mark.parametrize("cv", [5, "holdout", "halves"])
def test_every_split_of_blocks_trains_on_every_class(cv):
    rng = np.random.default_rng(0)
    for seed in range(40):
        n_blocks = rng.integers(2, 9)
        held = np.zeros((n_blocks, 3), bool)
        for column in held.T:
            column[rng.choice(n_blocks, rng.integers(2, n_blocks + 1), replace=False)] = True
        blocks, labels = np.repeat(np.argwhere(held), 3, axis=0).T
        if held.any(axis=1).sum() > 3:  # Three classes in three blocks may have no two folds.
            trials = Trials(blocks[:, None], labels, np.arange(3), None, None, blocks)
            for train, test in make_splits(cv, trials, seed):
                assert (set(labels[train]), set(blocks[train]) & set(blocks[test])) == (
                    {0, 1, 2},
                    set(),
                )


def test_recordings_with_one_class_each_are_one_problem(cli, tmp_path):
    for seed in range(6):
        saved(cued(10, seed=seed), tmp_path / f"{('patient', 'control')[seed % 2]}{seed}_raw.fif")
    recipe = "files.pattern = '(?P<subject>(?P<label>[a-z]+).)_'\nepochs.window = 2"
    prepared(cli, tmp_path, *tmp_path.glob("*.fif"), recipe=recipe)
    rows, _ = selected(cli, tmp_path / "features.h5")
    assert rows.n_test.tolist() == [32] * 3
