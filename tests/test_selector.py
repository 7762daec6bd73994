import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import LinearSVC

from jaxsel import score_subsets
from jaxsel.classifiers import LinearSVM
from jaxsel.optimizers import LADE
from jaxsel.search import driver, loop
from tests.helpers import counting_compilations, planted, quick, search_for

X, y = planted()


@pytest.fixture(scope="module")
def fitted():
    return quick().fit(X, y)


@pytest.mark.parametrize("seed", range(5))
def test_rescoring_the_weights_gives_the_score(seed):
    selector = quick(random_state=seed).fit(X, y)
    scaled = StandardScaler().fit_transform(X)
    scores = score_subsets(scaled, y, selector.weights_, random_state=seed)
    assert scores.mean() == selector.search_score_
    assert 1 - selector.history_.best_cost.iloc[-1] == pytest.approx(scores.mean(), abs=1e-5)


@pytest.mark.parametrize(
    ("scaling", "scaler"), [("standard", StandardScaler()), ("range", MinMaxScaler((0, 10)))]
)
def test_predicts_like_liblinear_on_the_weighted_features(scaling, scaler):
    selector = quick(scaling=scaling, classifier=LinearSVM(tol=1e-4)).fit(X, y)
    reference = LinearSVC(dual=False, tol=1e-10).fit(scaler.fit_transform(X) * selector.weights_, y)
    new, _ = planted(seed=1)
    weighted = scaler.transform(new) * selector.weights_
    np.testing.assert_allclose(
        selector.decision_function(new), reference.decision_function(weighted), atol=0.01
    )
    np.testing.assert_array_equal(selector.predict(new), reference.predict(weighted))


def test_the_same_seed_gives_the_same_result(fitted):
    np.testing.assert_array_equal(quick(random_state=0).fit(X, y).weights_, fitted.weights_)
    assert not np.array_equal(quick(random_state=1).fit(X, y).weights_, fitted.weights_)


def test_the_result_does_not_depend_on_where_chunks_end(fitted, monkeypatch):
    monkeypatch.setattr(driver, "_FIRST_CHUNK", 1)
    monkeypatch.setattr(driver, "_CHUNK_SECONDS", 0)
    shares = []
    stepwise = quick().fit(X, y, progress=shares.append)
    assert list(dict.fromkeys(shares)) == pytest.approx(np.arange(1, 11) / 10)
    np.testing.assert_array_equal(stepwise.weights_, fitted.weights_)
    pd.testing.assert_frame_equal(stepwise.history_, fitted.history_)


def test_generations_run_without_the_host():
    search, limit = jax.device_put((search_for(quick(), X, y), np.int32(100)))
    run, advance = (
        jax.jit(loop.start)(search, np.uint32(0)),
        jax.jit(loop.advance, static_argnums=(3, 4)),
    )
    with jax.transfer_guard("disallow"):
        run, _, n_rows = advance(search, run, limit, 64, True)
    assert (n_rows, run.tally.evaluations) == (10, 200)
    assert "callback" not in advance.lower(search, run, limit, 64, True).as_text()


def test_one_trace_per_shape(fitted):
    other = quick(
        optimizer=LADE(crossover=0.5),
        classifier=LinearSVM(C=0.1, class_weight={0: 2}),
        max_evaluations=130,
        patience=3,
        random_state=7,
    )
    with counting_compilations() as lowered:
        other.fit(*planted(seed=3, n_trials=76))
    assert lowered == []
    with counting_compilations() as lowered:
        quick(population=7, max_evaluations=140).fit(X, y)
    assert sum("advance" in name for name in lowered) == 1


def test_history(fitted):
    history = fitted.history_
    assert history.evaluations.tolist() == list(range(20, 201, 20))
    assert history.best_cost.is_monotonic_decreasing
    assert history.best_cost.iloc[-1] < history.best_cost.iloc[0]
    assert (history.mean_cost >= history.best_cost).all()
    assert history.best_size.iloc[-1] == fitted.support_.sum()
    probabilities = history.filter(like="scale_probability")
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    assert probabilities.iloc[-1].nunique() > 1


def test_the_budget_is_exact():
    selector = quick(max_evaluations=75).fit(X, y)
    assert (selector.n_evaluations_, selector.stop_reason_) == (75, "evaluations")


def test_stops_on_generations():
    selector = quick(max_evaluations=None, max_generations=3).fit(X, y)
    assert (selector.n_evaluations_, selector.stop_reason_) == (80, "generations")


def test_stops_on_stagnation():
    selector = quick(max_evaluations=10**5, patience=10).fit(X, y)
    best = selector.history_.best_cost
    assert selector.stop_reason_ == "patience"
    assert (best == best.iloc[-1]).sum() == 11


def test_stops_at_a_target(fitted):
    selector = quick(max_evaluations=10**4, target_score=fitted.search_score_).fit(X, y)
    assert selector.stop_reason_ == "target"
    np.testing.assert_array_equal(selector.weights_, fitted.weights_)


@pytest.mark.parametrize("size", [2.0**-40, 2.0**-80, 2.0**600])
@pytest.mark.parametrize("scaling", ["standard", "range"])
def test_units_do_not_matter(size, scaling):
    expected = quick(scaling=scaling).fit(X, y)
    selector = quick(scaling=scaling).fit(X * size, y)
    np.testing.assert_array_equal(selector.weights_, expected.weights_)
    np.testing.assert_array_equal(selector.predict(X * size), expected.predict(X))


def test_constant_columns_have_no_effect():
    constant = np.where(np.arange(40) >= 20, 0.1, X)
    selector = quick().fit(constant, y)
    assert selector.search_score_ > 0.8
    np.testing.assert_array_equal(
        selector.decision_function(constant), selector.decision_function(X)
    )


def test_nothing_to_find_still_keeps_a_feature():
    assert quick().fit(np.zeros_like(X), y).support_.any()


def test_names_and_string_labels(fitted):
    frame = pd.DataFrame(X, columns=[f"f{i}" for i in range(40)])
    names = np.array(["left", "right"])
    selector = quick().fit(frame, pd.Series(names[y]))
    assert list(selector.get_feature_names_out()) == list(frame.columns[fitted.support_])
    np.testing.assert_array_equal(selector.predict(frame), names[fitted.predict(X)])
    np.testing.assert_array_equal(selector.transform(frame), X[:, fitted.support_])
    with pytest.raises(ValueError, match="feature names"):
        selector.predict(frame.iloc[:, ::-1])


def test_three_classes():
    selector = quick().fit(*planted(n_classes=3, shift=3))
    new, labels = planted(seed=1, n_classes=3, shift=3)
    assert selector.decision_function(new).shape == (80, 3)
    assert selector.score(new, labels) > 0.85


def test_works_as_a_scikit_learn_estimator(fitted):
    with pytest.raises(NotFittedError):
        clone(fitted).predict(X)
    copy = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(copy.decision_function(X), fitted.decision_function(X))
    pipeline = make_pipeline(clone(fitted), LinearSVC()).fit(X, y)
    assert pipeline[-1].n_features_in_ == fitted.support_.sum()


def test_the_iteration_limit_is_reported(fitted):
    assert fitted.n_unconverged_ == 0
    with pytest.warns(ConvergenceWarning, match="iteration limit"):
        selector = quick(classifier=LinearSVM(max_iter=1)).fit(X, y)
    assert selector.n_unconverged_ == 200 * 5 + 1


def with_value(value):
    changed = X.copy()
    changed[3, 7] = value
    return changed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((with_value(np.nan), y), "X holds NaN at row 3, column 7"),
        ((pd.DataFrame(with_value(-np.inf)).add_prefix("f"), y), "-inf at row 3, column 'f7'"),
        ((X, np.full(80, "left")), "only one class, 'left'"),
        ((X, np.where(np.arange(80) < 1, "a", "b")), "class 'a' has 1 trial, fewer than the 2"),
        ((X, y[1:]), "X has 80 rows, but y has 79"),
        ((X, y, y[2:]), "X has 80 rows, but groups has 78"),
        ((X, [None, *y[1:]]), "y is missing, NaN or infinite at row 0"),
        ((X, X[:, 0]), "y must hold class labels"),
        ((X.reshape(80, 4, 10), y), r"shape \(80, 4, 10\)"),
        ((X, y, y), "fold 0: no training trial has class"),
    ],
)
def test_bad_data(arguments, message):
    with pytest.raises(ValueError, match=message) as error:
        quick().fit(*arguments)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"optimizer": "la-de"}, "unknown optimizer 'la-de'; did you mean 'lade'"),
        ({"classifier": "linear_svm"}, "did you mean 'linear-svm'"),
        ({"optimizer": LADE(crossover=2)}, "crossover must be a number from 0 to 1, got 2"),
        ({"population": 2}, "LADE's population must be a whole number of at least 3"),
        ({"max_evaluations": 19}, "below one generation"),
        ({"min_features": 41}, "there are only 40 features"),
        ({"min_features": 5, "max_features": 4}, "max_features=4 is below min_features=5"),
        ({"cv": 1}, "number of folds must be"),
        ({"cv": [(range(50), range(49, 80))]}, "row 49 is among both"),
        ({"cv": [(range(50), [80])]}, "indices from 0 to 79"),
        ({"scaling": "minmax"}, "unknown scaling"),
        ({"random_state": -1}, "seed must be"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        quick(**settings).fit(X, y)
