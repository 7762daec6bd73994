"""Keeping the eyes and the muscles out of the choice, on simulated trials."""

import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel import InputError, Selector
from jaxsel.results.only_artifacts import are_only_artifacts
from jaxsel.selection.artifacts import suspects_by_name
from jaxsel.selection.layout import RunMaker, trials_for
from jaxsel.selection.method import plan_of
from tests import banks

CHANNELS = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4"]
REACH = np.array([1, 1, 0.7, 0.7, 0.1, 0.1, 0, 0])  # of the eyes


def features(brain, eyes=4, n_trials=120, seed=0):
    """The eyes tell the class, also through F3 and F4. The brain tells it at C3."""
    rng, y = np.random.default_rng(seed), np.arange(n_trials) % 2
    gaze = eyes * (y - 0.5) + rng.standard_normal(n_trials)
    X = rng.standard_normal((n_trials, 8)) * np.r_[0.1, 0.1, 0.5, 0.5, 1, 1, 1, 1]
    X += np.outer(gaze, REACH) + np.outer(brain * y, np.equal(CHANNELS, "C3"))
    return pd.DataFrame(X, columns=[f"{name}_mu" for name in CHANNELS]), y


def plan(X, **settings):
    selector, y = Selector(classifier="ridge", **settings), np.arange(len(X)) % 2
    trials = trials_for(selector, X, y)
    return plan_of(
        RunMaker(selector, trials, suspects_by_name(selector, X, trials)).lay_out(0).task
    )


def barred(X, **settings):
    allowed = plan(X, **settings).allowed
    return np.flatnonzero(allowed.is_barred[allowed.groups]).tolist()


def said(cli, *arguments):
    status, output, errors = cli(*arguments)
    assert status == 0, errors
    return " ".join(output.split())


@pytest.mark.parametrize("optimizer", ["auto", "k-best", "swap"])
def test_the_eyes_win_neither_themselves_nor_through_their_neighbours(optimizer):
    X, y = features(brain=3, eyes=2)
    X["C3_mu"] -= 1.2 * y  # The eyes are now the better signal.

    def kept(X, **settings):
        selector = Selector(optimizer, "ridge", max_features=1, **settings).fit(X, y)
        return selector.get_feature_names_out().item()

    assert kept(X) == "C3_mu"
    assert kept(X, artifacts="allow") in ("Fp1_mu", "Fp2_mu")


def test_suspects_are_barred_unless_they_are_named_or_needed():
    X, _ = features(0)
    assert barred(X) == barred(X, sizes="auto") == barred(X, max_features=8) == [0, 1]
    assert plan(X, sizes="auto").sizes[-1] == 6
    assert barred(X, artifacts="allow") == barred(X, preset="published") == []
    assert barred(X, preset="published", artifacts="avoid") == [0, 1]
    assert barred(X, keep_features=["Fp1_mu"]) == barred(X, initial_features=[0]) == [1]
    assert barred(X, sizes=[2, 7]) == barred(X, min_features=7) == [1]
    assert barred(X.to_numpy(), feature_groups=CHANNELS) == [0, 1]
    assert barred(X, feature_groups=[0, 1, 1, 2, 2, 3, 3, 4]) == [0]
    with pytest.raises(InputError, match="artifacts"):
        plan(X, artifacts="remove")


@pytest.mark.parametrize(
    "names",
    [
        [f"f{n}" for n in range(3, 11)],
        [f"T{n}_mean" for n in range(3, 11)],
        ["age", "weight", "f7", "t9", "emg", "height", "pulse", "dose"],
        ["C3", "C4", "Cz", "P3", "P4", "Pz", "O1", "O2"],
        [
            "Fp1_mu",
            "Fp2_mu",
            "AF7_mu",
            "AF8_mu",
            "Fp1_theta",
            "Fp2_theta",
            "AF7_theta",
            "AF8_theta",
        ],
    ],
)
def test_nothing_is_lost_without_suspects_or_without_anything_else(names):
    X = features(0)[0].set_axis(names, axis=1)
    assert plan(X).task.avoided is None
    assert barred(X) == []


def test_the_regression_sees_no_test_trial():
    (X, y), cv = features(brain=1.5), [(np.r_[:96], np.r_[96:120])]
    changed = X.copy()
    changed.iloc[96:, :2] = 9 * X.iloc[96:, 4:6].to_numpy()
    selector = Selector(classifier="ridge", max_features=1)
    first, second = (jaxsel.evaluate(selector, table, y, cv=cv) for table in (X, changed))
    for name in ("weights", "search_score", "held_out", "start"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    assert first.artifacts_alone.item() > second.artifacts_alone.item()


def test_a_set_that_differs_only_in_the_eyes_is_told_so_and_gets_no_montage(
    cli, tmp_path, real_reports
):
    X, y = features(brain=0)
    X.assign(label=y).to_csv(tmp_path / "t.csv", index=False)
    command = "select", tmp_path / "t.csv", "--classifier", "ridge", "--max-features", 1
    output = said(cli, *command, "-o", tmp_path / "out")
    assert "The classes differ only in the signals near the eyes" in output
    assert "1 of 8" not in output
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Nothing: the classes differ only near the eyes" in page
    assert "1 of 8" not in page
    (model,) = (tmp_path / "out" / "models").iterdir()
    assert "differ only" in " ".join(jaxsel.load_model(model).origin["caveats"])

    output = said(cli, *command, "--artifacts", "allow", "-o", tmp_path / "allowed")
    assert "1 of 8: Fp" in output
    assert "differ only" not in output


@pytest.mark.parametrize(
    ("without", "alone", "is_only"),
    [
        (0.5, 0.9, True),
        (0.58, 0.9, True),
        (0.65, 0.95, False),
        (0.5, 0.55, False),
        (0.58, 0.62, False),
    ],
)
def test_only_a_clear_lead_of_the_suspects_over_chance_counts(without, alone, is_only):
    scores = {"balanced_without_artifacts": without, "balanced_artifacts_alone": alone}
    runs = pd.DataFrame({"subject": "A", "seed": [0, 1]} | scores)
    confusion = pd.DataFrame({"true": ["a", "b"], "trials": 120})
    assert are_only_artifacts(runs, confusion) == is_only


@pytest.mark.slow
def test_a_banks_channels_are_told_by_its_own_names():
    subject = banks.subject("gaze", {"bank": {"kinds": ["evoked"]}})
    assert subject.bank[:9].channels == sum([subject.bank] * 2).channels == tuple(banks.CHANNELS)

    def kept(**settings):
        selector = Selector(classifier="bank-ridge", max_features=2, **settings)
        return set(subject.kept_channels(selector.fit(subject.bank, subject.y)))

    assert not kept() & {"Fp1", "Fp2"}
    assert kept(artifacts="allow") & {"Fp1", "Fp2"}
