"""Cohorts in which some simulated subjects have swapped labels, outliers or no honest split."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler, scale

import jaxsel
from jaxsel.classifiers.settings import ClassWeights
from jaxsel.models import own_start
from jaxsel.selection.designs.cohort.layout import lay_out_cohort
from jaxsel.selection.designs.cohort.outliers import outlying_trials
from jaxsel.selection.designs.cohort.swapped_labels import matched_classes, swapped_label_notes
from jaxsel.selection.members import SubjectFolds
from jaxsel.selection.trials import Trials, checked_trials
from jaxsel.transforms.planes import Labelled, Planes, adapted
from tests import banks
from tests.selection.helpers import COHORTS, covariance_cohort, selector, table_cohort

SIX = {"n_subjects": 6, "n_trials": 40}


def each_subject(X, y, subjects):
    kind = "table" if X.ndim == 2 else "covariances"
    return {
        name: checked_trials(X[subjects == name], y[subjects == name], kind=kind)
        for name in dict.fromkeys(subjects.tolist())
    }


def named(cohort):
    return [note.split()[1] for note in swapped_label_notes(cohort) if note.startswith("Subject")]


def selected(given, *cohort, **options):
    """Return the cohort, each subject's mean scores, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = jaxsel.select_cohort(given, *cohort, **options)
    said = [str(each.message) for each in caught if each.category is UserWarning]
    return found, found.results.groupby("subject").mean(), said


@pytest.mark.parametrize(
    ("classifier", "swapped"),
    [("ridge", ["s0"]), ("ridge", ["s0", "s1"]), ("tangent-ridge", ["s0", "s1"])],
)
@pytest.mark.slow
def test_swapped_labels_cost_nobody_their_score(classifier, swapped):
    make, effect = COHORTS[classifier], 1.2
    X, y, subjects = make(0, effect, **SIX)
    clean, expected, said = selected(selector(classifier), X, y, subjects)
    assert said == []
    found, means, said = selected(selector(classifier), X, y ^ np.isin(subjects, swapped), subjects)
    assert [note.split()[1] for note in said] == swapped
    assert (means.held_out > expected.held_out - 0.08).all()
    assert means.held_out.mean() > means.baseline.mean() - 0.02
    np.testing.assert_array_equal(found.support, clean.support)
    np.testing.assert_allclose(found.model.prior.slopes, clean.model.prior.slopes)

    new, labels, _ = make(1, effect, n_subjects=1, n_trials=240)
    for own in (labels, 1 - labels):
        model = jaxsel.calibrate(found.model, new[:40], own[:40])
        assert np.mean(model.predict(new[40:]) == own[40:]) > 0.75


@pytest.mark.slow
def test_huge_trials_of_one_subject_cost_the_others_nothing():
    X, y, subjects = covariance_cohort(0, 1.2, **SIX)
    _, expected, _ = selected(selector("tangent-ridge"), X, y, subjects)
    X[:40:9] *= 1e6
    found, means, _ = selected(selector("tangent-ridge"), X, y, subjects)
    assert found.support[:2].all()
    assert (means.held_out > expected.held_out - 0.1)[1:].all()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("n_subjects", "n_swapped", "order"),
    [(3, 1, [1, 0]), (6, 2, [1, 0]), (30, 7, [1, 0]), (5, 1, [1, 2, 0]), (6, 2, [0, 3, 2, 1])],
)
def test_permuted_classes_are_matched_and_named(seed, n_subjects, n_swapped, order):
    X, y, subjects = table_cohort(seed, 1.6, len(order), n_subjects, n_trials=72)
    swapped = [f"s{index}" for index in range(n_swapped)]
    given = np.where(np.isin(subjects, swapped), np.array(order)[y], y)
    cohort = each_subject(X, given, subjects)
    pairs = zip(matched_classes([*cohort.values()]), cohort.values(), strict=True)
    np.testing.assert_array_equal(np.hstack([to[own.labels] for to, own in pairs]), y)
    assert named(cohort) == swapped


@pytest.mark.parametrize("planted", ["rhythm", "gaze"])
def test_swapped_labels_are_found_in_a_bank(planted):
    recipe = banks.RECIPE | {"bank": banks.RECIPE["bank"] | {"kinds": ["rhythms", "evoked"]}}
    store = jaxsel.prepare({f"s{n}": banks.epochs(planted, seed=n) for n in range(4)}, recipe)
    cohort = {name: checked_trials(one.bank, one.y, kind="bank") for name, one in store.items()}
    assert named(cohort) == []
    cohort["s2"] = cohort["s2"]._replace(labels=1 - cohort["s2"].labels)
    assert named(cohort) == ["s2"]


def test_two_equal_camps_are_pooled_alike_and_neither_is_called_right():
    X, y, subjects = table_cohort(0, 1.2, **SIX)
    cohort = each_subject(X, y ^ (subjects < "s3"), subjects)
    firsts = [int(matching[0]) for matching in matched_classes([*cohort.values()])]
    assert firsts in ([0, 0, 0, 1, 1, 1], [1, 1, 1, 0, 0, 0])
    assert "the others may be the wrong ones" in swapped_label_notes(cohort)[-1]


@pytest.mark.parametrize("kind", ["noise", "own patterns", "windows"])
def test_sound_labels_are_seldom_named(kind):
    rng, y, n_named = np.random.default_rng(0), np.arange(120) // 10 % 2, 0
    for _ in range(40):
        X, blocks = rng.standard_normal((6, 120, 20)), None
        if kind == "own patterns":
            X += 0.5 * rng.standard_normal((6, 1, 20)) * y[:, None]
        if kind == "windows":
            blocks = np.arange(120) // 10
            X += rng.standard_normal((6, 12, 1))[:, blocks]
        cohort = [Trials(own, y, np.arange(2), None, None, blocks) for own in X]
        n_named += bool(named(dict(zip("abcdef", cohort, strict=True))))
    assert n_named <= 2


def test_only_searched_subjects_decide_what_is_pooled():
    X, y, subjects = covariance_cohort(0, 1.3, **SIX)
    X[40:80:9] *= 1e6

    def labels_of(X, y):
        cohort = each_subject(X, y, subjects)
        halves = [[np.split(np.arange(40), 2)]] * 6
        folds = SubjectFolds.of(list(cohort.values()), halves)
        split = np.arange(3), np.arange(3, 6)
        run = lay_out_cohort(selector("tangent-ridge"), cohort, folds, 0, split).run
        return run.members.folds.labels[:, :40].ravel()

    expected = np.where((subjects == "s1") & (np.arange(240) % 40 % 9 == 0), -1, y)[:120]
    # With the scored subjects, most would be swapped.
    given, scales = y ^ ((subjects == "s0") | (subjects > "s2")), np.ones(240)
    scales[120::7] = 1e6
    found = labels_of(X * scales[:, None, None], given)
    np.testing.assert_array_equal(found, np.r_[expected, given[120:]])


def test_a_rare_class_with_a_large_effect_is_no_outlier():
    X, _, subjects = covariance_cohort(0, 1, **SIX)
    y = (np.arange(240) % 10 == 0).astype(int)
    cohort = each_subject(X * 1e3 ** y[:, None, None], y, subjects)
    assert not np.any(outlying_trials([*cohort.values()]))


@pytest.mark.parametrize("order", [[1, 0], [1, 2, 0], [0, 1, 2, 3, 5, 4]])
def test_a_calibration_overrules_only_a_model_that_its_labels_contradict(order):
    rng, n_classes = np.random.default_rng(0), len(order)
    y = np.arange(3000) % n_classes
    X = scale(rng.standard_normal((3000, 20)) + 3 * np.eye(n_classes, 20)[y])
    ridge = RidgeClassifier().fit(X[:2000], y[:2000])
    start = Planes(np.atleast_2d(ridge.coef_), ridge.intercept_)
    weights, given = ClassWeights.checked(None, order), slice(2000, 2000 + 10 * n_classes)

    sound = Labelled(X[given], y[given], weights)
    expected = adapted(start, sound, np.array([2000.0]), 20)
    np.testing.assert_array_equal(
        own_start.calibrated(start, sound, 2000.0, 20).slopes, expected.slopes[0]
    )
    with np.errstate(invalid="ignore"):
        np.testing.assert_equal(own_start.calibrated(start, sound.only(False), 2000.0, 20), start)

    own = np.array(order)[y]
    decisions = own_start.calibrated(start, sound._replace(labels=own[given]), 2000.0, 20).decide(X)
    predicted = decisions[0] > 0 if n_classes == 2 else decisions.argmax(axis=0)
    assert np.mean(predicted[2100:] == own[2100:]) > ridge.score(X[2100:], y[2100:]) - 0.05


@pytest.mark.parametrize("n_inputs", [5, 40])
def test_the_evidence_is_that_of_a_normal_distribution(n_inputs):
    rng, strengths = np.random.default_rng(0), np.array([3.0, 50, np.inf])
    X, errors = scale(rng.standard_normal((20, n_inputs))), rng.standard_normal((3, 1, 20))
    errors -= errors.mean(axis=-1, keepdims=True)
    basis, expected = scipy.linalg.null_space(np.ones((1, 20))), []
    for own, strength in zip(errors[:, 0] @ basis, strengths, strict=True):
        covariance = np.eye(19) + basis.T @ X @ X.T @ basis / strength
        variance = own @ np.linalg.solve(covariance, own) / 19
        expected.append(scipy.stats.multivariate_normal(cov=variance * covariance).logpdf(own))
    found = own_start._log_evidence(X, errors, strengths, np.ones(20), n_inputs)[:, 0]
    np.testing.assert_allclose(np.diff(found), np.diff(expected))


def in_two_blocks(X, y, subjects, whose, seed=0):
    """Make each class of these subjects a group, with an offset of its own."""
    is_blocked, groups = np.isin(subjects, whose), np.arange(len(y))
    X, rng = X.copy(), np.random.default_rng([1, seed])
    for name in whose:
        own = subjects == name
        X[own] += X[own].std(axis=0) * rng.standard_normal((2, X.shape[1]))[y[own]]
    return X, np.where(is_blocked, y, groups)


@pytest.mark.slow
def test_one_block_of_each_class_is_scored_without_its_labels():
    held_out = []
    for seed in range(4):
        X, y, subjects = table_cohort(seed, 0, **SIX)
        X, groups = in_two_blocks(X, y, subjects, np.unique(subjects), seed)
        found, means, said = selected(selector(), X, y, subjects, groups=groups)
        rows = found.results
        assert rows.held_out.tolist() == rows.uncalibrated.tolist()
        assert rows[["baseline", "balanced_baseline", "prior_strength"]].isna().all(axis=None)
        assert not rows.n_labelled.any()
        assert len(said) == 1
        assert "these subjects cannot be split honestly" in said[0]
        held_out += [*means.held_out]
    # The subjects are the units, and each one's blocks fall either way.
    assert np.mean(held_out) == pytest.approx(0.5, abs=0.12)


@pytest.mark.slow
def test_only_the_subjects_with_one_block_go_uncalibrated():
    X, y, subjects = table_cohort(0, 2, **SIX)
    X, groups = in_two_blocks(X, y, subjects, ["s1", "s4"])
    _, means, said = selected(selector(), X, y, subjects, groups=groups)
    assert means.n_labelled.tolist() == [32, 0, 32, 32, 0, 32]
    assert means.index[means.baseline.isna()].tolist() == ["s1", "s4"]
    assert means.held_out[["s1", "s4"]].tolist() == means.uncalibrated[["s1", "s4"]].tolist()
    assert means.held_out.drop(["s1", "s4"]).mean() > 0.85
    assert len(said) == 1
    assert "s1, s4 cannot be split honestly" in said[0]


@pytest.mark.slow
def test_unequal_classes_are_weighted_as_scikit_learn_weights_them():
    rng, y = np.random.default_rng(0), np.tile(np.arange(100) % 10 == 0, 6).astype(int)
    X, subjects = rng.standard_normal((600, 20)), np.repeat([*"abcdef"], 100)
    X[:, :4] += 0.9 * y[:, None]
    everything = selector(optimizer="none", max_features=None)
    found = jaxsel.select_cohort(everything, X, y, subjects, subject_folds=2)
    results, pooled = found.results, np.vstack([scale(own) for own in np.split(X, 6)])
    splits = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X[:100], y[:100]))
    for row in results.itertuples():
        own, (train, test) = X[subjects == row.subject], splits[row.fold]
        own = StandardScaler().fit(own[train]).transform(own)
        alone = RidgeClassifier(50, class_weight="balanced").fit(own[train], y[train])
        assert row.balanced_baseline == balanced_accuracy_score(y[test], alone.predict(own[test]))
        assert row.balanced_accuracy == row.balanced_cohort_all
    # The slopes are rescaled, and the strength is about the number of trials.
    slopes = RidgeClassifier(600, class_weight="balanced").fit(pooled, y).coef_
    assert np.corrcoef(slopes.ravel(), found.model.prior.slopes[0])[0, 1] > 0.9999
    balanced = results.filter(like="balanced").mean()
    assert balanced.min() > 0.68
    assert balanced.balanced_uncalibrated > 0.75

    searched = jaxsel.select_cohort(selector(), X, y, subjects, subject_folds=2)
    assert searched.support[:4].all()
    new = rng.standard_normal((2100, 20))
    labels = np.tile(y[:100], 21)
    new[:, :4] += 0.9 * labels[:, None]
    for given in ((), (labels[:100],)):
        model = jaxsel.calibrate(searched.model, new[:100], *given)
        assert balanced_accuracy_score(labels[100:], model.predict(new[100:])) > 0.75


@pytest.mark.slow
def test_the_command_names_both_kinds_of_subject(cli, tmp_path, real_reports):
    X, y, subjects = table_cohort(0, 2, **SIX)
    X, groups = in_two_blocks(X, y, subjects, ["s1"])
    frame = pd.DataFrame(X).add_prefix("x").assign(label=y ^ (subjects == "s4"), subject=subjects)
    frame.assign(trial=groups).sort_values(["subject", "trial"]).to_csv(
        tmp_path / "t.csv", index=False
    )
    options = "--cohort", "--population", 20, "--max-evaluations", 200, "--max-features", 4
    status, output, errors = cli("select", tmp_path / "t.csv", *options, "-o", tmp_path / "out")
    output = " ".join(output.split())
    assert status == 0, errors
    assert "Subject s4 contradicts the others" in output
    assert "The trials of s1 cannot be split honestly" in output
    assert "32 labelled trials (1 of the subjects gave none)" in output
    assert "Warning" not in output
    curve = pd.read_csv(tmp_path / "out" / "calibration.csv")
    assert (curve.held_out.isna() == (curve.subject == "s1")).all()
    assert curve.uncalibrated.notna().all()
