"""`RegressionSelector` beside scikit-learn, and with every search."""

import jax
import numpy as np
import pytest
from sklearn import linear_model, metrics, neighbors
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.model_selection import KFold, cross_val_score
from sklearn.preprocessing import StandardScaler

import jaxsel
from jaxsel import InputError, RegressionSelector, Selector
from jaxsel.classifiers import KNN, Ridge
from jaxsel.search.criteria import OF_TARGETS
from jaxsel.selection.targets import as_poles
from jaxsel.sweep.methods import METHODS
from tests.targets.helpers import linear

X, Y = linear()
NEW, NEW_Y = linear(seed=1)


def scaled(selector, rows):
    return StandardScaler().fit(X).transform(rows)[:, selector.support_]


@pytest.mark.parametrize(
    ("ours", "peer"),
    [(Ridge(7), linear_model.Ridge(7)), (KNN(5), neighbors.KNeighborsRegressor(5))],
    ids=["ridge", "knn"],
)
def test_predictions_match_scikit_learn(ours, peer):
    selector = RegressionSelector("k-best", regressor=ours, max_features=3).fit(X, Y)
    chosen = SelectKBest(f_regression, k=3).fit(X, Y)
    np.testing.assert_array_equal(selector.support_, chosen.get_support())
    expected = peer.fit(scaled(selector, X), Y).predict(scaled(selector, NEW))
    np.testing.assert_allclose(selector.predict(NEW), expected, atol=2e-3)


@pytest.mark.slow
def test_the_search_score_is_that_of_scikit_learns_folds():
    folds = KFold(4, shuffle=True, random_state=0)
    selector = RegressionSelector("ga", regressor=Ridge(7), max_features=2, cv=folds).fit(X, Y)
    errors = cross_val_score(
        linear_model.Ridge(7), scaled(selector, X), Y, cv=folds, scoring="neg_mean_squared_error"
    )
    assert selector.search_score_ == pytest.approx(1 + errors.mean() / Y.var(), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", OF_TARGETS)
def test_criteria_match_their_definitions(name, seed):
    rng = np.random.default_rng(seed)
    true, rows = rng.standard_normal(50), rng.random(50) < 0.6
    said = true + rng.standard_normal(50)
    found = jax.jit(OF_TARGETS[name])(np.float32(said[None]), as_poles(true), np.float32(rows))
    expected = {
        "r2": 1 - metrics.mean_squared_error(true[rows], said[rows]),
        "absolute-error": 1 - metrics.mean_absolute_error(true[rows], said[rows]),
        "correlation": np.corrcoef(true[rows], said[rows])[0, 1],
    }
    assert found == pytest.approx(expected[name], abs=1e-4)


def with_marks(name):
    is_quick = name in ("auto", "swap", "k-best")
    return pytest.param(name, marks=[] if is_quick else [pytest.mark.slow])


@pytest.mark.parametrize("name", [with_marks(each) for each in METHODS if "pca" not in each])
def test_every_search_finds_the_two_features(name):
    count = {} if name == "none" else {"max_features": 2}
    selector = RegressionSelector(name, **count).fit(X, Y)
    assert selector.support_[[2, 5]].all()
    assert selector.score(NEW, NEW_Y) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("regressor", ["knn", "mlp", "mlp-lm"])
def test_the_other_regressors_find_a_curved_target(regressor):
    own, _ = linear(n_trials=400, n_features=6)
    y = own[:, 2] ** 2 + np.abs(own[:, 5])
    selector = RegressionSelector(regressor=regressor, max_features=2, max_evaluations=200)
    assert selector.fit(own[:300], y[:300]).get_support(indices=True).tolist() == [2, 5]
    assert selector.score(own[300:], y[300:]) > 0.7


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (-3, 1e7)])
def test_the_unit_of_the_target_does_not_matter(factor, offset):
    usual = RegressionSelector(max_features=2).fit(X, Y).predict(NEW)
    found = RegressionSelector(max_features=2).fit(X, factor * Y + offset).predict(NEW)
    np.testing.assert_allclose((found - offset) / factor, usual, atol=1e-3)


def test_a_faulty_trial_gets_no_absurd_prediction():
    found = (
        RegressionSelector(max_features=2).fit(X, Y).predict([[1e3 * (n == 2) for n in range(10)]])
    )
    assert found == pytest.approx(Y.max() + np.ptp(Y) / 2, rel=1e-4)


def test_a_saved_model_predicts_alike(tmp_path):
    selector = RegressionSelector(max_features=2).fit(X, Y)
    selector.save(tmp_path / "model.npz")
    model = jaxsel.load_model(tmp_path / "model.npz")
    np.testing.assert_allclose(model.predict(NEW), selector.predict(NEW))
    assert (model.classes, model.predict_proba(NEW)) == ([], None)


def test_evaluate_scores_all_predictions_together():
    found = jaxsel.evaluate(RegressionSelector(max_features=2), X, Y)
    rows = found.predictions.sort_values("trial")
    np.testing.assert_allclose(rows.true, Y)
    assert found.held_out.mean() == pytest.approx(metrics.r2_score(Y, rows.predicted), abs=1e-4)
    assert found.correlation.mean() == pytest.approx(rows.true.corr(rows.predicted))
    by_fold = ((rows.true - rows.predicted) ** 2).groupby(rows.fold).mean() ** 0.5
    np.testing.assert_allclose(found.rmse[0], by_fold)


@pytest.mark.slow
def test_noise_explains_nothing():
    noise = np.random.default_rng(5).standard_normal(len(Y))
    assert (
        jaxsel.evaluate(RegressionSelector(max_features=2), X, noise, seeds=2).held_out.mean() < 0
    )


@pytest.mark.parametrize(
    ("selector", "y", "message"),
    [
        (Selector(), Y, "RegressionSelector"),
        (RegressionSelector(), 0 * Y, "y must vary"),
        (RegressionSelector(), np.r_[np.nan, Y[1:]], "NaN"),
        (RegressionSelector(), ["left", "right"] * 40, "number"),
        (RegressionSelector(regressor="lda"), Y, "continuous target"),
        (RegressionSelector(criterion="accuracy"), Y, "criterion for a continuous target"),
    ],
)
def test_what_does_not_suit_is_refused(selector, y, message):
    with pytest.raises(InputError, match=message):
        selector.fit(X, y)
