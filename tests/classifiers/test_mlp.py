"""The perceptron against scikit-learn's steps, and against a Jacobian written out in NumPy."""

import warnings

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

import jaxsel
from jaxsel.classifiers import MLP
from jaxsel.classifiers.network import first_layers
from jaxsel.classifiers.solvers.cholesky import factorize
from jaxsel.classifiers.subset import Subset
from tests.helpers import fits, some_weights, xor

PROBLEMS = ["two classes", "four classes", "ionosphere"]


def start_of(mlp, n_outputs, n_inputs):
    subset = Subset.gather(jnp.ones(n_inputs), n_inputs)
    layers = first_layers(0, (n_outputs, mlp.hidden), mlp.activation, subset)
    return [np.array(part, dtype=float) for part in layers]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "activation"), list(zip(PROBLEMS, ["logistic", "tanh", "relu"], strict=True))
)
def test_backprop_takes_scikit_learns_steps(real_problems, problem, activation):
    X, y = real_problems[problem]
    common = {"output_activation": "softmax", "single_output": True, "weight_decay": 0}
    mlp = MLP(12, activation, epochs=30, learning_rate=0.03, momentum=0.8, **common)
    for kept, train, test, _, model in fits(mlp, X, y, some_weights(X.shape[1], count=3)):
        reference = MLPClassifier(
            (12,), activation, solver="sgd", alpha=0, batch_size=len(train), warm_start=True
        ).set_params(learning_rate_init=0.03, momentum=0.8, nesterovs_momentum=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            reference.set_params(max_iter=1, n_iter_no_change=99).fit(kept[train], y[train])
            hidden, output, biases = start_of(mlp, reference.n_outputs_, kept.shape[1])
            reference.coefs_ = [hidden[:, 1:].T, output.T]
            reference.intercepts_ = [hidden[:, 0], biases]
            reference.set_params(max_iter=30).fit(kept[train], y[train])
        expected = reference.predict_proba(kept[test]).T
        np.testing.assert_allclose(model.outputs(np.float32(X[test])), expected, atol=2e-3)


class Plain:
    """The paper's network: logistic units, one output per class, squared error."""

    def __init__(self, mlp, X, y):
        self.targets = np.eye(y.max() + 1)[y].T
        self.inputs, self.decay = np.c_[np.ones(len(X)), X].T, mlp.weight_decay
        weights = 1 / np.bincount(y)[y] if mlp.class_weight else np.ones(len(y))
        self.roots = np.sqrt(weights / weights.sum())
        self.parts = start_of(mlp, len(self.targets), X.shape[1])
        self.start = np.concatenate([part.ravel() for part in self.parts])

    def forward(self, parameters, inputs):
        pieces = np.split(parameters, np.cumsum([part.size for part in self.parts])[:-1])
        W, V, c = (
            piece.reshape(part.shape) for piece, part in zip(pieces, self.parts, strict=True)
        )
        hidden = expit(W @ inputs)
        return V, hidden, expit(V @ hidden + c[:, None])

    def residuals(self, parameters):
        return (self.roots * (self.forward(parameters, self.inputs)[2] - self.targets)).ravel()

    def loss(self, parameters):
        return np.sum(self.residuals(parameters) ** 2) + self.decay * parameters @ parameters

    def jacobian_and_gradient(self, parameters):
        V, hidden, outputs = self.forward(parameters, self.inputs)
        gain, identity = self.roots * outputs * (1 - outputs), np.eye(len(V))
        blocks = (
            np.einsum("kn,kh,hn,dn->knhd", gain, V, hidden * (1 - hidden), self.inputs),
            np.einsum("kn,kj,hn->knjh", gain, identity, hidden),
            np.einsum("kn,kj->knj", gain, identity),
        )
        J = np.hstack([block.reshape(gain.size, -1) for block in blocks])
        return J, J.T @ self.residuals(parameters) + self.decay * parameters

    def outputs(self, parameters, X):
        return self.forward(parameters, np.c_[np.ones(len(X)), X].T)[2]


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["four classes", "ionosphere"])
def test_the_papers_backprop_matches_numpy(real_problems, problem):
    X, y = real_problems[problem]
    mlp = MLP(5, epochs=25, weight_decay=0.01, class_weight="balanced")
    for kept, train, test, _, model in fits(mlp, X, y, some_weights(X.shape[1], count=3)[2:]):
        plain = Plain(mlp, kept[train], y[train])
        parameters, velocity = plain.start, 0
        for _ in range(25):
            velocity = 0.9 * velocity + plain.jacobian_and_gradient(parameters)[1]
            parameters = parameters - velocity
        expected = plain.outputs(parameters, kept[test])
        np.testing.assert_allclose(model.outputs(np.float32(X[test])), expected, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
def test_levenberg_marquardt_matches_numpy(real_problems, problem):
    """Ionosphere has more residuals than parameters, and the others have fewer."""
    X, y = real_problems[problem]
    mlp = MLP(5, solver="lm", epochs=7, weight_decay=1e-3, class_weight="balanced")
    for kept, train, test, _, model in fits(mlp, X, y, some_weights(X.shape[1], count=3)[2:]):
        plain = Plain(mlp, kept[train], y[train])
        parameters, damping = plain.start, 0.01
        for _ in range(7):
            J, gradient = plain.jacobian_and_gradient(parameters)
            matrix = J.T @ J + (damping + plain.decay) * np.eye(len(parameters))
            tried = parameters - np.linalg.solve(matrix, gradient)
            falls = plain.loss(tried) < plain.loss(parameters)
            parameters, damping = (tried, damping / 5) if falls else (parameters, damping * 5)
        expected = plain.outputs(parameters, kept[test])
        np.testing.assert_allclose(model.outputs(np.float32(X[test])), expected, atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [optax.adam(0.03), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_optax_optimizers(optimizer):
    mlp = MLP(optimizer=optimizer, epochs=100)
    assert jaxsel.score_subsets(*xor(), [[1, 1, 0, 0]], classifier=mlp, cv=3).mean() > 0.9


def test_a_diverged_network_is_counted_and_not_scored():
    mlp = MLP(5, "relu", output_activation="identity", learning_rate=1e4)
    with pytest.warns(ConvergenceWarning, match="3 classifier fits .* or diverged"):
        scores = jaxsel.score_subsets(*xor(), [[1, 1, 0, 0]], classifier=mlp, cv=3)
    assert np.isnan(scores).all()


@pytest.mark.parametrize("n", [48, 288])
def test_blocked_cholesky_matches_numpy(n):
    rng = np.random.default_rng(n)
    factor, right = rng.standard_normal((n, n // 2)), rng.standard_normal(n)
    factor *= np.logspace(0, 2, n)[:, None]
    matrix, diagonal = factor @ factor.T, np.sum(factor**2, axis=1) / 100
    on_device = jnp.asarray(matrix, jnp.float32)
    found = factorize(
        lambda first, count: on_device[first + jnp.arange(count)], jnp.float32(diagonal)
    ).solve(jnp.float32(right))
    expected = np.linalg.solve(matrix + np.diag(diagonal), right)
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())
