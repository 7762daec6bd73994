"""Searching a bank, on simulated EEG."""

import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.data.bank import KINDS, Bank
from jaxsel.report.page import page
from jaxsel.runtime import sizing
from tests import banks
from tests.helpers import plan_for

SETTINGS = {"classifier": "bank-ridge", "population": 10, "max_evaluations": 40, "cv": 3}
OPTIONS = "--classifier", "bank-ridge", "--population", 10, "--max-evaluations", 40, "--inner-cv", 3
REFERENCED = banks.RECIPE | {"preprocessing": {"reference": "average"}}
WARNING = "may not rest on the brain alone"


def store_of(path, planted, recipe=REFERENCED, n_subjects=1, **options):
    subjects = {f"s{n}": banks.epochs(planted, seed=n, **options) for n in range(n_subjects)}
    jaxsel.prepare(subjects, recipe, output=path)
    return path


def said(cli, *arguments):
    status, output, errors = cli(*arguments)
    assert status == 0, errors
    return " ".join(output.split())


@pytest.mark.parametrize(
    "given",
    [{"keep_features": [0]}, {"keep_features": [0], "min_features": 3}, {"keep_features": []}],
)
def test_a_required_channel_is_kept_among_the_others(given):
    subject = banks.subject("rhythm")
    (stage,) = plan_for(jaxsel.Selector(**SETTINGS, **given), subject.bank, subject.y).stages
    assert list(stage.genome.size_range) == [len(banks.CHANNELS)]


@pytest.mark.slow
def test_a_planted_rhythm_is_found_with_its_band_time_and_electrodes(cli, tmp_path, real_reports):
    store, out = store_of(tmp_path / "f.h5", "rhythm", n_trials=60), tmp_path / "out"
    options = "--classifier", "bank-ridge", "--inner-cv", 3, "--by", "channel", "--count", 3
    output = said(cli, "select", store, *options, "-o", out)
    rows, selected = (pd.read_csv(out / f"{name}.csv") for name in ("results", "selected"))
    assert {"C3", "C4"} < set(selected.channel[selected.selected])
    assert "weights favour rhythms at 8 to 14 Hz and 0 to" in output
    early, late = pd.read_csv(out / "bank.csv").query("unit == 's'").mean_weight
    assert early > late
    assert rows.held_out.mean() > 0.9
    assert rows.without_artifacts.mean() > rows.held_out.mean() - 0.02
    assert "Warning" not in output
    assert "From those signals alone it is" in output
    text = page(jaxsel.report.load(out))
    assert "bank weights" in text
    assert "Accuracy against subset size" in text

    # The command and the function agree.
    subject = jaxsel.load(store)["s0"]
    selector = jaxsel.Selector(
        classifier="bank-ridge", cv=3, sizes=[3], feature_groups=subject.channel_names
    )
    scores = jaxsel.evaluate(selector, subject.bank, subject.y)
    assert scores.held_out[0].tolist() == pytest.approx(rows.held_out.tolist())
    selector.fit(subject.bank, subject.y)
    assert subject.kept_channels(selector) == selected.channel[selected.selected].tolist()
    assert (selector.predict(selector.transform(subject.bank)) == subject.y).mean() > 0.9

    # Its own electrodes are all that it needs.
    new = banks.epochs("rhythm", seed=9)
    new.save(tmp_path / "all-epo.fif", verbose="error")
    new.pick(subject.kept_channels(selector)).save(tmp_path / "own-epo.fif", verbose="error")
    files = tmp_path / "all-epo.fif", tmp_path / "own-epo.fif"
    assert "warning" not in said(cli, "predict", out, *files, "-o", tmp_path / "p.csv")
    whole, own = np.split(pd.read_csv(tmp_path / "p.csv")[["predicted", "label"]].to_numpy(), 2)
    np.testing.assert_array_equal(whole, own)
    assert np.mean(own[:, 0] == own[:, 1]) > 0.9
    assert "60 equal training trials" in said(cli, "predict", out, store, "-o", tmp_path / "q.csv")


@pytest.mark.slow
def test_all_kinds_find_their_own_signal_and_noise_scores_chance():
    recipe = {"bank": banks.RECIPE["bank"] | {"kinds": list(KINDS), "ssvep": [11.5, 22.5]}}
    selector = jaxsel.Selector(**SETTINGS)

    def of(planted, seed=0):
        return banks.subject(planted, recipe, n_trials=60, n_classes=3, seed=seed)

    def score(subject):
        return jaxsel.evaluate(selector, subject.bank, subject.y, cv=5).held_out.mean()

    # Three standard errors of 360 guesses.
    assert np.mean([score(of(None, seed)) for seed in range(6)]) == pytest.approx(1 / 3, abs=0.075)
    assert score(of("flicker")) > 0.9
    assert score(of("potential")) > 0.7
    weights = pd.Series(selector.fit((flicker := of("flicker")).bank, flicker.y).best_params_)
    highest = weights.filter(regex="ssvep .* Hz").nlargest(3).index
    assert sorted(highest) == [f"ssvep {hz - 0.5} to {hz + 0.5} Hz" for hz in (13, 17, 21)]


@pytest.mark.slow
def test_a_test_trial_changes_no_choice():
    subject, cv = banks.subject("rhythm", REFERENCED, n_trials=60), [(np.r_[:48], np.r_[48:60])]
    changed = subject.bank.values.copy()
    changed[48:] = 50 * changed[48:, ::-1]
    selector = jaxsel.Selector(**SETTINGS, sizes=[3], feature_groups=subject.channel_names)
    first, second = (
        jaxsel.evaluate(selector, Bank(values, subject.bank.cells), subject.y, cv=cv)
        for values in (subject.bank.values, changed)
    )
    for name in ("weights", "search_score", "train_accuracy"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    assert first.roc_auc.item() != second.roc_auc.item()


@pytest.mark.slow
@pytest.mark.parametrize("name", jaxsel.optimizers.BY_NAME)
def test_every_optimizer_searches_the_weights(name):
    subject, budget = (
        banks.subject("rhythm"),
        {"max_evaluations": None} if name == "exhaustive" else {},
    )
    selector = jaxsel.Selector(name, preset="published", **SETTINGS | budget)
    weights = selector.fit(subject.bank, subject.y).best_params_
    assert selector.search_score_ > 0.9
    assert selector.n_evaluations_ == (2**5 if budget else 40)
    assert weights["rhythms 8 to 14 Hz"] > 0
    assert selector.support_.all()


@pytest.mark.slow
def test_a_cohort_finds_a_gaze_says_so_and_calibrates(cli, tmp_path):
    recipe = REFERENCED | {"bank": banks.RECIPE["bank"] | {"kinds": ["rhythms", "evoked"]}}
    store, out = (
        store_of(tmp_path / "f.h5", "gaze", recipe, n_subjects=4, n_trials=24),
        tmp_path / "out",
    )
    options = "--cohort", "--subject-folds", 4, "--by", "channel", "--count", 3, "--folds", 3
    output = said(cli, "select", store, *OPTIONS, *options, "--artifacts", "allow", "-o", out)
    rows = pd.read_csv(out / "results.csv")
    assert rows.held_out.mean() > 0.95
    assert rows.artifacts_alone.mean() > 0.95
    assert rows.without_artifacts.mean() < 0.7
    assert WARNING in output
    assert f"Eyes and muscles alone {rows.artifacts_alone.mean():.1%}" in output

    model, stored = jaxsel.load_model(out / "models" / "all_subjects.npz"), jaxsel.load(store)
    for name, seed in (("first", 7), ("later", 8)):
        new = banks.epochs("gaze", seed=seed).apply_function(lambda signal: 3 * signal)
        new.pick(model.kept_names).save(tmp_path / f"{name}-epo.fif", verbose="error")
    said(cli, "calibrate", out, tmp_path / "first-epo.fif", "-o", tmp_path / "own.npz")
    assert "48 of 48 right" in said(
        cli, "predict", tmp_path / "own.npz", tmp_path / "later-epo.fif", "-o", tmp_path / "p.csv"
    )

    subjects = list(stored.values())
    selector = jaxsel.Selector(**SETTINGS, sizes=[3], artifacts="allow")
    given = sum(one.bank for one in subjects), np.hstack([one.y for one in subjects])
    cohort = jaxsel.select_cohort(
        selector, *given, np.repeat(list(stored), 24), subject_folds=4, cv=3
    )
    pd.testing.assert_frame_equal(
        cohort.results[["held_out", "elimination"]], rows[["held_out", "elimination"]]
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--optimizer", "k-best"], "KBest reduces a table, so it cannot take a bank"),
        (["--by", "band", "--count", 2], "takes a count only by channel"),
        (["--with", "layout=stacked"], "layout must be 'mixed' or"),
        (["--align", "session"], "all trials are in one session"),
        (["--align", "run"], "align must be 'session', got 'run'"),
    ],
)
def test_what_a_bank_cannot_do_is_refused(options, cause, refused, tmp_path):
    store = store_of(tmp_path / "f.h5", None)
    assert cause in refused("select", store, *OPTIONS, *options, "-o", tmp_path / "out")


def test_a_bank_that_is_missing_or_too_large_is_refused(
    simulated_store, refused, tmp_path, monkeypatch
):
    assert "there is no bank" in refused("select", simulated_store, *OPTIONS, "-o", tmp_path / "a")
    store = store_of(tmp_path / "f.h5", None)
    monkeypatch.setattr(sizing, "device_bytes", lambda: 1e6)
    line = refused("select", store, *OPTIONS, "-o", tmp_path / "b")
    assert "this bank needs about" in line
    assert "fewer channels" in line
    subject = jaxsel.load(store)["s0"]
    with pytest.raises(ValueError, match="takes a subject's `bank` as X, not ndarray"):
        jaxsel.Selector(**SETTINGS).fit(subject.X, subject.y)
    with pytest.raises(ValueError, match="X is a bank, which only bank-ridge, cca and trca take"):
        jaxsel.Selector().fit(subject.bank, subject.y)
