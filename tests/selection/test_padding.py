"""Small tables are padded to a few sizes, which saves programs and changes no result."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.classifiers import KNN, PNN
from jaxsel.selection.layout import RunMaker
from tests.helpers import counting_compilations, planted, quick


def with_ties(n_trials=75, n_features=7, n_classes=3):
    X, y = planted(n_trials=n_trials, n_features=n_features, n_classes=n_classes)
    return X.round(), y


@pytest.mark.parametrize(
    "settings",
    [
        {"classifier": "knn"},
        pytest.param({"classifier": "knn", "optimizer": "k-best", "max_features": 3}, id="k-best"),
        *[
            pytest.param(settings, marks=pytest.mark.slow)
            for settings in (
                {"classifier": KNN(class_weight="balanced"), "criterion": "f1", "sizes": [2, 4]},
                {"classifier": KNN(class_weight={2: 3}), "tune": {"k": (1, 9, "integer")}},
                {"classifier": "knn", "criterion": "log-loss"},
                {"classifier": PNN(class_weight="balanced"), "criterion": "kappa"},
                {"classifier": "knn", "optimizer": "pca", "max_features": 3},
            )
        ],
    ],
)
def test_padding_changes_no_result(settings, monkeypatch):
    (X, y), selector = with_ties(), quick(**{"optimizer": "ga"} | settings)

    def results():
        scores = jaxsel.evaluate(selector, X, y, cv=3).to_frame()
        fitted = selector.fit(X, y)
        numbers = scores.drop(columns="seconds", errors="ignore")
        return numbers, fitted.history_, fitted.weights_, fitted.predict_proba(X + 0.25)

    padded = results()
    monkeypatch.setattr(RunMaker, "_common_sizes", lambda *_: None)
    plain = results()
    for found, expected in zip(padded[:2], plain[:2], strict=True):
        pd.testing.assert_frame_equal(found, expected, atol=1e-5)
    np.testing.assert_array_equal(padded[2], plain[2])
    np.testing.assert_allclose(padded[3], plain[3], atol=1e-5)


def test_tables_and_optimizers_share_the_classifiers_programs():
    jaxsel.evaluate(quick(optimizer="ga", classifier="knn"), *with_ties(), cv=3)
    with counting_compilations() as lowered:
        jaxsel.evaluate(quick(optimizer="bpso", classifier="knn"), *with_ties(160, 11, 4), cv=3)
    assert sorted(lowered) == [f"jit({name})" for name in ("ask", "decode", "start", "tell")]


def test_a_model_keeps_nothing_that_only_pads():
    predictor = quick(optimizer="ga", classifier="knn").fit(*with_ties())._predictor
    assert predictor.model.members.shape == (3, 75)
    assert {leaf.shape for leaf in jax.tree.leaves(predictor.scaler)} == {(7,)}


def test_a_gpus_branches_give_the_same_scores(on_both):
    selector = quick(optimizer="ga", classifier="knn", patience=2)
    on_cpu, on_gpu, askers = on_both(lambda: jaxsel.evaluate(selector, *with_ties(), cv=3))
    columns = ["held_out", "search_score", "n_selected", "n_evaluations"]
    pd.testing.assert_frame_equal(on_gpu.to_frame()[columns], on_cpu.to_frame()[columns])
    assert {"distances._in_least_room", "batch_size.size_batches"} <= askers
