"""On simulated data that hold nothing to learn, the default score is chance, or there is none."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from sklearn.metrics import balanced_accuracy_score, confusion_matrix
from sklearn.model_selection import KFold

import jaxsel
from jaxsel.data.origins.clusters import Kind, _normal_scores, as_blocks, kind_of_clusters
from jaxsel.data.signals.blocks import NO_HONEST_SPLIT, find_blocks, numbered
from jaxsel.evaluation.protocols import Protocol
from jaxsel.evaluation.visits import joined_visits
from jaxsel.selection.folds import make_splits
from jaxsel.selection.settings import Settings
from jaxsel.selection.trials import checked_trials
from jaxsel.stats.balance import balanced_chance_level, balanced_pvalue, by_fold
from tests.data.files import cued, noise, prepared, saved, selected, withheld
from tests.data.test_related_trials import (
    K_BEST,
    PROMISE,
    oversampled,
    subjects_of,
    windows,
    written,
)

NEAREST = jaxsel.Selector("none", jaxsel.classifiers.KNN(1))
HALVES = np.repeat([0, 1], 60)


def drifting(seed=0, step=0.25):
    return noise(120, 20, seed=seed) + step * noise(120, 20, seed=seed + 50).cumsum(axis=0)


def swept(path, **study):
    study = {"data": path, "optimizers": "k-best", "classifiers": "ridge"} | study
    return jaxsel.run_sweep(study, path.parent / "swept", progress=False)


@pytest.mark.parametrize("clock", [{}, {"time": 2.0 * np.arange(120)}])
def test_two_blocks_get_no_score_unless_a_protocol_is_named(cli, tmp_path, real_reports, clock):
    path = written(tmp_path / "t.csv", drifting(), HALVES, **clock)
    rows, output = selected(cli, path, "--protocol", "k-fold", "--folds", 4)
    assert (len(rows), rows.held_out.mean() > 0.85) == (4, True)
    assert ("Warning: One class was recorded" in output, PROMISE in output) == (True, False)
    for text in withheld(cli, path, "--folds", 4), (tmp_path / "out/report.html").read_text():
        assert "No held-out score for t." in text
        assert "Two blocks of each class would give a score" in text
    origin = jaxsel.load_model(tmp_path / "out/models/t.npz").origin
    assert ("held_out" in origin, "single block" in origin["caveats"][0]) == (False, True)
    assert cli("report", tmp_path / "out", "--export", tmp_path / "paper")[0] == 0


def test_the_other_subjects_keep_their_scores(cli, tmp_path, real_reports):
    X, y = np.r_[drifting(), noise(120, 20)], np.r_[HALVES, np.arange(120) % 2]
    path = written(tmp_path / "t.csv", X, y, subject=np.repeat(["ann", "bo"], 120))
    rows, output = selected(cli, path)
    assert (set(rows.subject), "No held-out score for ann." in output) == ({"bo"}, True)
    for final in (True, False):
        sweep = swept(path, final=final)
        assert (set(sweep.results.subject), sweep.failures.empty) == ({"bo"}, True)
        assert any('give `protocol = "k-fold"`' in note for note in sweep.notes)
    assert swept(path, final=False, subjects="ann").results.empty


def test_arrays_in_two_blocks_are_refused():
    with pytest.raises(jaxsel.InputError, match=r"no held-out score.*ignore=\['blocks'\]"):
        jaxsel.evaluate(K_BEST, drifting(), HALVES)
    with pytest.warns(UserWarning, match="single block"):
        assert jaxsel.evaluate(K_BEST, drifting(), HALVES, ignore="blocks").held_out.mean() > 0.85
    with pytest.raises(jaxsel.InputError, match="did you mean 'blocks'"):
        jaxsel.evaluate(K_BEST, drifting(), HALVES, ignore="block")


@pytest.mark.parametrize("seed", range(10))
def test_the_features_tell_a_recording_from_a_sorted_table(seed):
    def is_recording(X, y=HALVES):
        blocks = find_blocks(y, np.zeros(len(y)), X=X)
        return bool(blocks.caveats) or blocks.numbers is not None

    plain, rng = noise(120, 20, seed=seed), np.random.default_rng(seed)
    assert is_recording(drifting(seed))
    assert is_recording(drifting(seed), np.arange(120) // 30 % 2)
    assert is_recording(plain + np.outer(np.linspace(-1, 1, 120), noise(20, seed=seed + 1)))
    assert is_recording(scipy.signal.lfilter([1], [1, -0.8], plain, axis=0))
    assert not is_recording(plain + HALVES[:, None])
    assert not is_recording(plain + 2 * plain[:, :1] + 3 * HALVES[:, None])
    mixed = rng.permutation(HALVES)  # Trials in a random order, which were sorted afterwards.
    effect = np.outer(HALVES, np.arange(20) < 2)
    assert not is_recording(drifting(seed, 0.15)[mixed.argsort(kind="stable")] + effect)


def test_sonar_gets_five_stratified_folds_however_it_is_saved(data, tmp_path):
    table = pd.read_csv(data / "uci/Sonar.csv", header=None).add_prefix("band")
    for frame in table, table.sort_values("band60", kind="stable"):
        frame.to_csv(path := tmp_path / "t.csv", index=False)
        (subject,) = subjects_of(path)
        assert (subject.blocks, subject.caveats) == (None, ())
    study = {"optimizers": "none", "classifiers": "knn", "protocol": "k-fold", "folds": 5}
    (path := tmp_path / "Sonar.csv").write_bytes((data / "uci/Sonar.csv").read_bytes())
    rows = swept(path, **study).results
    assert (len(rows), rows.held_out.mean()) == (5, pytest.approx(0.81, abs=0.04))


def test_a_named_protocol_gets_its_folds(tmp_path):
    path = written(tmp_path / "t.csv", drifting(), np.arange(120) // 30 % 2)
    sweep = swept(path, folds=5)
    assert len(sweep.results) == 2
    assert "t: There are 2 folds, not 5, since each tests whole blocks." in sweep.notes
    assert swept(path, folds=5, protocol="k-fold").results.n_test.tolist() == [24] * 5


@pytest.mark.parametrize("seed", range(20))
def test_no_fold_has_one_class(seed):
    rng = np.random.default_rng(seed)
    n_groups = rng.integers(5, 14)
    groups = np.repeat(np.arange(n_groups), rng.integers(5, 15, n_groups))
    y = (groups < rng.integers(2, 4)).astype(int)
    if seed % 2:  # One group has both classes.
        y[-3:] = 1
    trials = checked_trials(noise(len(y), 2), y, groups)
    for given in trials, trials._replace(groups=None, blocks=groups):
        for cv in (5, 3) if seed % 2 else (5, 3, "holdout", "half"):
            for train, test in make_splits(cv, given, seed):
                assert (set(y[train]), set(y[test])) == ({0, 1}, {0, 1})
                assert not set(groups[train]) & set(groups[test])


@pytest.mark.parametrize("form", ["sub-{:02}_ses-{}", "P{}_day{}", "{}_2024031{}", "{}{}x"])
def test_a_persons_visits_stay_together(cli, tmp_path, form):
    """The last form tells nothing, so there the features must."""
    people, visits = np.arange(160) // 8, 1 + np.arange(160) // 4 % 2
    X = noise(20, 20)[people] + 0.3 * noise(160, 20, seed=1)
    names = [form.format(10 + person, visit) for person, visit in zip(people, visits, strict=True)]
    path = written(tmp_path / "t.csv", X, people % 2, subject=names)
    rows, output = selected(cli, path, "--classifier", "knn", "--optimizer", "none")
    assert (rows.n_test.tolist(), rows.held_out.mean() < 0.7) == ([32] * 5, True)
    assert ("are 20 people" in output, "Warning" in output) == (form != "{}{}x", False)
    with pytest.warns(UserWarning, match="20 people|20 clusters"):
        assert jaxsel.evaluate(NEAREST, X, people % 2, groups=names).held_out.mean() < 0.7
    overruled = "--ignore", "visits", "--ignore", "copies", "--ignore", "clusters"
    rows, _ = selected(cli, path, "--classifier", "knn", "--optimizer", "none", *overruled)
    assert rows.held_out.mean() > 0.75


def test_visits_become_the_sessions_of_one_subject(tmp_path):
    names = np.repeat(["ann_pre", "ann_post", "bo", "cy_day1", "cy_day2"], 24)
    y = np.r_[np.tile(np.arange(24) // 12, 3), np.arange(48) // 24]
    path = written(tmp_path / "t.csv", noise(120, 20), y, subject=names, time=np.arange(120.0))
    (ann, bo, cy), notes = joined_visits(subjects_of(path))
    assert (ann.name, len(set(ann.sessions)), ann.caveats) == ("ann", 2, ())
    assert ann.blocks.tolist() == (np.arange(48) // 12).tolist()
    assert (bo.caveats, cy.caveats, cy.y.tolist()) == (
        *[(NO_HONEST_SPLIT,)] * 2,
        ["0"] * 24 + ["1"] * 24,
    )
    assert "the 5 subjects are 3 people" in notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("n_repeating", [1, 4])
def test_visits_that_repeat_each_other_calibrate_nothing(cli, tmp_path, n_repeating):
    people, visits, trials = np.indices((4, 3, 24)).reshape(3, -1)
    sources = 72 * people + 24 * visits * (people >= n_repeating) + trials
    X, y = noise(288, 20)[sources] + 0.05 * noise(288, 20, seed=1), trials % 2
    names = [f"S{person}_day{visit}" for person, visit in zip(people, visits, strict=True)]
    options = "--cohort", "--subject-folds", 2, "--optimizer", "none"
    printed, output = selected(cli, written(tmp_path / "t.csv", X, y, subject=names), *options)
    assert "cannot be split honestly" in output
    with pytest.warns(UserWarning) as warned:
        cohort = jaxsel.select_cohort(
            jaxsel.Selector("none", "ridge"), X, y, names, subject_folds=2
        )
    assert any("cannot be split honestly" in str(warning.message) for warning in warned)
    for rows in printed, cohort.results:
        repeating = rows[rows.subject == "S0"]
        assert (len(repeating), repeating.baseline.isna().all()) == (3, True)
        assert repeating.held_out.tolist() == repeating.uncalibrated.tolist()
        assert rows.held_out.mean() < 0.65


@pytest.mark.parametrize(
    ("n_sources", "n_each", "spread"), [(40, 3, 0.02), (60, 2, 0.2), (12, 10, 0.4), (700, 4, 0.05)]
)
def test_each_cluster_becomes_a_block(n_sources, n_each, spread):
    X, y, sources = windows(1, n_sources, n_each, spread)
    blocks = as_blocks(kind_of_clusters(X, y), X, y, np.arange(len(y)))
    assert numbered(sources, blocks).max() + 1 == n_sources  # None is cut.
    assert blocks.max() + 1 >= 0.8 * n_sources


def test_near_copies_score_chance(cli, tmp_path):
    X, y, _ = windows(0, 40, 3, 0.02)
    rows, output = selected(cli, written(tmp_path / "t.csv", X, y))
    assert (rows.held_out.mean() < 0.65, "40 clusters of near copies" in output) == (True, True)
    assert ("Warning" in output, PROMISE in output) == (False, True)
    with pytest.warns(UserWarning, match="40 clusters"):
        assert jaxsel.evaluate(NEAREST, X, y).held_out.mean() < 0.65
    with pytest.warns(UserWarning, match="copies of training trials"):
        assert jaxsel.evaluate(NEAREST, X, y, ignore=["copies"]).held_out.mean() > 0.95


def test_a_few_near_copies_are_found_too():
    X, y = noise(200, 20), np.arange(200) % 2
    X[:20] = X[20:40] + 0.01 * noise(20, 20, seed=1)
    assert kind_of_clusters(X, y) is Kind.NEAR_COPIES


def test_blends_and_clusters_that_run_together_get_no_score(cli, tmp_path):
    path = written(tmp_path / "t.csv", *oversampled("blends", 0))
    assert "The original trials alone would give a score" in withheld(cli, path)
    assert "Warning: Many trials are blends" in selected(cli, path, "--ignore", "clusters")[1]
    X, y, _ = windows(0, 12, 10, 0.9)
    assert "A score needs each trial's source" in withheld(cli, written(path, X, y))


def test_a_column_that_gives_the_label_away_is_left_out(cli, tmp_path):
    rating = np.random.default_rng(0).integers(10, size=120)
    path = written(tmp_path / "t.csv", noise(120, 20), rating > 4, rating=rating)
    rows, output = selected(cli, path)
    assert (rows.held_out.mean() < 0.62, set(rows.n_features)) == (True, {20})
    assert ("Left out 'rating'" in output, "Warning" in output) == (True, False)
    assert selected(cli, path, "--feature", "rating")[0].held_out.mean() > 0.8
    frame = pd.read_csv(path)
    X, y = frame.drop(columns="label"), frame.label
    with pytest.warns(UserWarning, match="Left out 'rating'"):
        result = jaxsel.evaluate(K_BEST, X, y)
    assert (result.held_out.mean() < 0.62, result.supports[..., -1].any()) == (True, False)
    assert jaxsel.evaluate(K_BEST, X, y, ignore="columns").held_out.mean() > 0.8


def test_several_sessions_give_the_score_of_a_new_one(cli, tmp_path):
    y, days = np.arange(120) % 2, np.arange(120) // 40
    X = noise(120, 20) + 3 * np.eye(20)[days] * (2 * y[:, None] - 1)
    rows, output = selected(cli, path := written(tmp_path / "t.csv", X, y, day=days))
    assert (rows.n_test.tolist(), rows.held_out.mean() < 0.62) == ([40] * 3, True)
    assert f"{PROMISE} of a new session" in output
    for way in ("--protocol", "k-fold"), ("--ignore", "sessions"):
        rows, output = selected(cli, path, *way)
        assert (rows.held_out.mean() > 0.8, f"{PROMISE} of the same sessions" in output) == (
            True,
            True,
        )
    # A class that only one session has could not be learned for that session.
    rows, output = selected(cli, written(path, X, np.where(np.arange(120) < 12, 2, y), day=days))
    assert (len(rows), f"{PROMISE} of the same sessions" in output) == (5, True)


@pytest.mark.parametrize("jitter", [0, 0.02])
def test_copies_in_a_test_set_are_not_scored(tmp_path, jitter):
    X, y, rows = noise(160, 20), np.arange(160) % 2, np.arange(160)
    X[100:130] = X[:30] + jitter * noise(30, 20, seed=1)
    (subject,) = subjects_of(written(tmp_path / "t.csv", X, y))
    subject = dataclasses.replace(subject, is_test=rows >= 100)
    found = Protocol().examined(subject, Settings())
    ((train, test),) = Protocol().splits(subject, found.trials, 0)
    assert (train.tolist(), test.tolist()) == (rows[:100].tolist(), rows[130:].tolist())
    assert (found.doubts, "30 of 60 test trials are not scored" in found.notes[-1]) == ((), True)
    with pytest.warns(UserWarning, match="not scored|stay"):
        result = jaxsel.evaluate(NEAREST, X, y, cv=[(rows[:100], rows[100:])])
    assert (result.confusion.sum(), result.held_out.item() < 0.68) == (30, True)


def test_given_folds_with_nothing_new_to_test_are_refused():
    X, y = np.tile(noise(40, 20), (2, 1)), np.arange(80) % 2
    with pytest.raises(jaxsel.InputError, match="test trials repeat"):
        jaxsel.evaluate(NEAREST, X, y, cv=KFold(2))
    with warnings.catch_warnings(action="ignore"):
        assert jaxsel.evaluate(NEAREST, X, y, cv=KFold(2), ignore="copies").held_out.mean() == 1


def test_trials_that_an_ica_has_seen_are_not_scored(cli, tmp_path):
    recording = saved(cued(), tmp_path / "a_raw.fif")
    prepared(cli, tmp_path, recording, recipe="[preprocessing.ica]")
    assert "epochs.test_share in the recipe" in withheld(cli, store := tmp_path / "features.h5")
    assert "Warning: The ICA was fitted" in selected(cli, store, "--protocol", "k-fold")[1]
    prepared(cli, tmp_path, recording, recipe="epochs.test_share = 0.3\n[preprocessing.ica]")
    assert PROMISE in selected(cli, store)[1]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--protocol", "kfold"], "--protocol must be"),
        (["--protocol", "halves", "--folds", 3], "--folds cannot be used with --protocol halves"),
        (["--protocol", "k-fold", "--cohort"], "--cohort cannot be used"),
        (["--ignore", "copy"], "did you mean 'copies'"),
        (["--seeds", 20260101], "give --seed 20260101"),
    ],
)
def test_options_that_make_no_sense_are_refused(refused, tmp_path, options, said):
    path = written(tmp_path / "t.csv", noise(120, 20), np.arange(120) % 2)
    assert said in refused("select", path, *options, "-o", tmp_path / "out")


def test_normal_scores_are_those_of_scipys_ranks():
    X = noise(50, 4).round(1)
    X[3, 1] = np.nan
    ranks = scipy.stats.rankdata(X, axis=0, nan_policy="omit")
    expected = np.nan_to_num(scipy.stats.norm.ppf((ranks - 0.5) / 50))
    np.testing.assert_allclose(_normal_scores(X), expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_folds_average_to_the_balanced_accuracy_of_all_trials(seed):
    rng = np.random.default_rng(seed)

    def folds_of(true, predicted):
        parts = zip(np.split(true, 5), np.split(predicted, 5), strict=True)
        return by_fold(np.array([confusion_matrix(*part, labels=range(3)) for part in parts]))

    true, predicted = rng.permutation([0] * 40 + [1] * 8 + [2] * 2), rng.integers(3, size=50)
    assert folds_of(true, predicted).mean() == pytest.approx(
        balanced_accuracy_score(true, predicted)
    )
    true = np.tile([0] * 7 + [1, 1, 2], 5)
    each = [balanced_accuracy_score(true[:10], part) for part in np.split(predicted, 5)]
    assert folds_of(true, predicted).tolist() == pytest.approx(each)


def test_guessing_passes_the_balanced_chance_level_one_time_in_twenty():
    sizes, rng = np.array([300, 40]), np.random.default_rng(0)
    scores = np.mean(rng.binomial(sizes, 0.5, (20_000, 2)) / sizes, axis=1)
    assert np.mean(scores > balanced_chance_level(sizes)) == pytest.approx(0.05, abs=0.01)


def test_two_weak_subjects_are_clearer_together():
    weak = np.array([[60, 40], [8, 12]])
    assert balanced_pvalue(weak, weak) < 0.025 < balanced_pvalue(weak)
    assert balanced_pvalue(weak, weak[:, ::-1]) > 0.4


def test_a_cohort_leaves_out_a_column_that_gives_the_label_away():
    score = np.random.default_rng(0).integers(15, 31, 160)
    frame = pd.DataFrame(noise(160, 6)).add_prefix("f").assign(MMSE=score)
    selector = jaxsel.Selector("k-best", "ridge", max_features=2)
    with pytest.warns(UserWarning, match="MMSE"):
        cohort = jaxsel.select_cohort(
            selector, frame, score < 23, np.repeat([*"ABCD"], 40), subject_folds=2
        )
    assert cohort.results.held_out.mean() == pytest.approx(0.5, abs=0.12)
    assert "MMSE" not in cohort.model.kept_names
    np.testing.assert_array_equal(
        cohort.model.predict(frame), cohort.model.predict(frame.assign(MMSE=0))
    )
