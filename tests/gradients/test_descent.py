"""The optimizers `gradient` and `auto`, on simulated trials."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.naive_bayes import GaussianNB

import jaxsel
from jaxsel import InputError, Selector
from jaxsel.classifiers import MLP
from jaxsel.gradients.neighbours import SoftNeighbours
from jaxsel.optimizers import LADE, Gradient
from jaxsel.report.page import page
from jaxsel.selection.searches import search_of
from jaxsel.selection.searches.gradient import GradientSearch
from jaxsel.selection.searches.population import PopulationSearch
from tests import banks
from tests.helpers import plan_for

STEP = SoftNeighbours.evaluations_per_step
PLANTED = [7, 30]


def parity(n_trials=240, seed=0):
    """The class is whether two of 40 features have one sign, so neither tells it alone."""
    X = np.random.default_rng(seed).standard_normal((n_trials, 40))
    X[:, PLANTED] += 1.5 * np.sign(X[:, PLANTED])
    X[:, 3] = 1  # A constant column must not win either.
    return X, np.int64(X[:, PLANTED].prod(axis=1) > 0)


def shifted(n_trials=96, n_classes=2):
    X, y = np.random.default_rng(1).standard_normal((n_trials, 40)), np.arange(n_trials) % n_classes
    X[:, PLANTED] += 2 * np.c_[y == 0, y == 1]
    return X, y


def test_a_descent_finds_features_that_tell_the_class_only_together():
    selector = Selector("gradient", "knn", max_features=4).fit(*parity())
    assert selector.get_support(indices=True).tolist() == PLANTED
    assert sorted(np.argsort(selector.gates_)[-2:]) == PLANTED
    assert selector.gates_[3] == 0
    assert selector.score(*parity(seed=1)) > 0.98
    assert selector.stop_reason_ == "steps"
    assert selector.front_["size"].tolist() == [1, 2, 3, 4]
    assert selector.n_evaluations_ == selector.history_.evaluations.iloc[-1] == 40 * STEP + 4


def test_the_default_goes_on_from_the_descent_and_keeps_to_its_budget():
    selector = Selector(classifier="knn", max_features=4, max_evaluations=420).fit(*parity())
    assert set(PLANTED) <= set(selector.get_support(indices=True))
    assert selector.n_evaluations_ == 420
    assert selector.history_.evaluations.iloc[0] == min(210 // STEP, 40) * STEP + 50


@pytest.mark.parametrize("budget", range(50, 900, 37))
@pytest.mark.parametrize("optimizer", ["auto", "gradient"])
def test_steps_and_candidates_never_exceed_a_budget(optimizer, budget):
    sizes = [2, 5] if budget % 2 else None
    plan = plan_for(Selector(optimizer, "knn", max_evaluations=budget, sizes=sizes), *parity())
    assert plan.descent_evaluations == (plan.descent.n_steps * STEP if plan.descent else 0)
    spent = plan.descent_evaluations + sum(stage.most_evaluations for stage in plan.stages)
    assert spent == budget if optimizer == "auto" else 0 < spent <= budget


@pytest.mark.parametrize(
    ("settings", "search"),
    [
        ({}, PopulationSearch(LADE(), 50)),
        ({"classifier": "knn"}, PopulationSearch(LADE(), 50, descends=True)),
        ({"classifier": "knn", "optimizer": "lade"}, PopulationSearch(LADE(), 50)),
        ({"classifier": "mlp", "preset": "published"}, PopulationSearch(LADE(), 50)),
        ({"classifier": "knn", "initial_features": [0]}, PopulationSearch(LADE(), 50)),
        ({"classifier": GaussianNB()}, PopulationSearch(LADE(), 50)),
        ({"classifier": "bank-ridge"}, GradientSearch(Gradient())),
        ({"classifier": "bank-ridge", "patience": 3}, PopulationSearch(LADE(), 50, descends=True)),
    ],
)
def test_the_default_suits_the_classifier_and_a_named_method_stays_itself(settings, search):
    assert search_of(Selector(**settings)) == search


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"classifier": GaussianNB()}, "gradient needs one of jaxsel's own classifiers"),
        ({"tune": {"C": (0.1, 1)}}, "gradient takes no tune"),
        ({"initial_features": [1]}, "gradient takes no initial_features"),
        ({"max_evaluations": 3}, "for one step and the subsets that it offers"),
        ({"optimizer": Gradient(steps=0)}, "steps must be"),
        ({"optimizer": Gradient(learning_rate=-1)}, "learning_rate must be a positive"),
    ],
)
@pytest.mark.filterwarnings("ignore:slow path")
def test_what_a_descent_cannot_do_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Selector(**{"optimizer": "gradient"} | settings).fit(*shifted())


@pytest.mark.slow
def test_steps_that_diverge_are_counted():
    selector = Selector(Gradient(steps=6), MLP(4, "relu", learning_rate=1e30), sizes=[2])
    with pytest.warns(ConvergenceWarning):
        assert selector.fit(*shifted()).n_unconverged_ >= 6 + 5


def test_a_function_has_no_classifier_to_differentiate():
    with pytest.raises(InputError, match="works through a classifier's fit"):
        jaxsel.minimize(lambda x: x.sum(), [0, 0], [1, 1], optimizer="gradient")


@pytest.mark.slow
@pytest.mark.parametrize("classifier", ["linear-svm", "lda", "rbf-svm", "mlp-lm"])
def test_each_kind_of_fit_finds_planted_features_among_three_classes(classifier):
    selector = Selector("gradient", classifier, sizes=[2]).fit(*shifted(n_classes=3))
    assert selector.get_support(indices=True).tolist() == PLANTED


@pytest.mark.slow
def test_groups_required_features_and_scales_are_followed():
    settings = {"feature_groups": np.arange(40) // 2, "keep_features": [0], "genome": "scaled"}
    selector = Selector("gradient", "ridge", sizes=[3], **settings).fit(*shifted())
    assert selector.get_support(indices=True).tolist() == [0, 1, 6, 7, 30, 31]
    assert selector.weights_.max() == 1
    assert selector.weights_[0] == selector.weights_[1] < 0.5


@pytest.mark.slow
def test_a_long_table_is_sampled():
    X, y = parity(2300)
    selector = Selector("gradient", "knn", sizes=[2]).fit(X[np.argsort(y)], np.sort(y))
    assert selector.get_support(indices=True).tolist() == PLANTED


@pytest.mark.slow
def test_noise_scores_chance_and_no_test_trial_moves_a_gate():
    rng, selector = np.random.default_rng(0), Selector(classifier="knn", max_features=4)
    found = [
        jaxsel.evaluate(selector, rng.standard_normal((120, 40)), np.arange(120) % 2)
        for _ in range(5)
    ]
    # Three standard errors of 600 guesses.
    assert np.mean([one.held_out for one in found]) == pytest.approx(0.5, abs=0.061)
    assert np.mean([one.search_score for one in found]) > 0.6

    (X, y), cv = parity(120), [(np.r_[:96], np.r_[96:120])]
    changed = np.r_[X[:96], 3 * X[96:, ::-1]]
    first, second = (jaxsel.evaluate(selector, table, y, cv=cv) for table in (X, changed))
    np.testing.assert_array_equal(first.weights, second.weights)


@pytest.mark.slow
def test_the_channels_of_covariances_are_gated():
    subject = banks.subject("rhythm", {"covariances": {}}, n_trials=96)
    selector = Selector("gradient", "csp-lda", sizes=[3]).fit(subject.covariances, subject.y)
    assert {"C3", "C4"} == {subject.channel_names[n] for n in np.argsort(selector.gates_)[-2:]}


@pytest.mark.slow
@pytest.mark.parametrize("design", [[], ["--shared"], ["--cohort"]])
def test_every_design_descends_and_the_report_draws_the_gates(design, cli, tmp_path, real_reports):
    X, y = shifted(192)
    table = pd.DataFrame(X).add_prefix("x").assign(label=y, subject=np.arange(192) // 48)
    table.to_csv(tmp_path / "t.csv", index=False)
    options = "--optimizer", "gradient", "--classifier", "ridge", "--count", 2, *design
    status, _, errors = cli("select", tmp_path / "t.csv", *options, "-o", tmp_path / "out")
    assert status == 0, errors
    selected = pd.read_csv(tmp_path / "out" / "selected.csv")
    assert set(selected.groupby("feature").gate.mean().nlargest(2).index) == {"x7", "x30"}
    assert pd.read_csv(tmp_path / "out" / "results.csv").held_out.mean() > 0.8
    assert "The factor that the descent put on each" in page(jaxsel.report.load(tmp_path / "out"))


@pytest.mark.slow
@pytest.mark.parametrize("design", [[], ["--shared"]])
def test_a_banks_descent_finds_the_band_and_is_compared_with_its_start(design, cli, tmp_path):
    subjects = {f"s{n}": banks.epochs("rhythm", seed=n, n_trials=60) for n in range(3)}
    jaxsel.prepare(subjects, banks.RECIPE, output=tmp_path / "f.h5")
    options = "--classifier", "bank-ridge", "--by", "channel", "--count", 2, *design
    status, output, errors = cli("select", tmp_path / "f.h5", *options, "-o", tmp_path / "out")
    assert status == 0, errors
    rows, selected, weights = (
        pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("results", "selected", "bank")
    )
    assert set(selected.channel[selected.selected]) == {"C3", "C4"}
    assert set(weights.query("unit == 'Hz' and weight == 1").low) == {8}
    assert set(rows.stop_reason) == {"steps"}
    assert rows.held_out.mean() > 0.9
    if not design:
        assert rows.start.between(0.5, 1).all()
        assert "its start" in " ".join(output.split())
