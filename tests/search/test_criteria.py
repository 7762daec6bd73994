import jax
import numpy as np
import pytest
from scipy.special import softmax
from sklearn import metrics
from sklearn.utils.class_weight import compute_sample_weight

from jaxsel.search.criteria import OF_CLASSES


@pytest.mark.filterwarnings("ignore:y_pred contains classes not in y_true")
@pytest.mark.parametrize(("n_classes", "n_tested"), [(2, 2), (4, 4), (4, 3)])
@pytest.mark.parametrize("name", OF_CLASSES)
def test_criteria_match_scikit_learn(name, n_classes, n_tested):
    criterion = jax.jit(OF_CLASSES[name])
    for seed in range(5):
        rng = np.random.default_rng(seed)
        y = np.minimum(rng.integers(n_classes + 1, size=90), n_classes - 1)
        one_hot = np.eye(n_classes)[y]
        # Rounded, so that there are ties.
        decisions = np.round(one_hot.T + rng.standard_normal((n_classes, 90)), 1)
        decisions = decisions[1:] - 0.5 if n_classes == 2 else decisions
        rows = (rng.random(90) < 0.6) & (y < n_tested)
        score = criterion(*map(np.float32, (decisions, one_hot, rows)))

        truth = y[rows]
        logits = (np.vstack([-decisions, decisions]) / 2 if n_classes == 2 else decisions).T[rows]
        guesses = logits.argmax(axis=1)
        log_loss = metrics.log_loss(truth, softmax(logits, axis=1), labels=range(n_classes))
        signs = 2 * one_hot[rows, -len(decisions) :] - 1
        balancing = compute_sample_weight("balanced", truth)
        balanced_loss = metrics.log_loss(
            truth, softmax(logits, axis=1), labels=range(n_classes), sample_weight=balancing
        )
        errors = np.mean((signs - decisions.T[rows]) ** 2, axis=1)
        expected = {
            "balanced-log-loss": np.exp(-balanced_loss),
            "balanced-squared-error": 1 - np.average(errors, weights=balancing) / 4,
            "accuracy": metrics.accuracy_score(truth, guesses),
            "balanced-accuracy": metrics.balanced_accuracy_score(truth, guesses),
            "f1": metrics.f1_score(truth, guesses, average="macro"),
            "kappa": metrics.cohen_kappa_score(truth, guesses),
            "roc-auc": np.mean(
                [metrics.roc_auc_score(truth == k, logits[:, k]) for k in set(truth)]
            ),
            "log-loss": np.exp(-log_loss),
            "squared-error": 1 - metrics.mean_squared_error(signs, decisions.T[rows]) / 4,
        }
        assert score == pytest.approx(expected[name], abs=1e-6)
