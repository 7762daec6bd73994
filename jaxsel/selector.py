"""The scikit-learn estimator."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Shaped
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from jaxsel.checks import number, whole_number
from jaxsel.classifiers.base import Classifier
from jaxsel.evaluation.inputs import Trials, checked_matrix, checked_trials
from jaxsel.evaluation.model import fit_model, warn_if_unconverged
from jaxsel.evaluation.scaling import Scaler, fit_scaler
from jaxsel.evaluation.seeds import checked_seed
from jaxsel.evaluation.splits import CrossValidation, make_splits
from jaxsel.evaluation.subsets import fold_scores
from jaxsel.optimizers.base import Optimizer
from jaxsel.search.choices import chosen_classifier, chosen_optimizer
from jaxsel.search.criteria import accuracy
from jaxsel.search.driver import Progress, run_search
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import DEFAULT_MEMORY_MB, Split, chunk_size, make_folds
from jaxsel.search.loop import Search
from jaxsel.search.objective import COST_STEP, SubsetObjective
from jaxsel.search.stopping import make_limits


class _Plan(NamedTuple):
    search: Search
    genome: Genome
    objective: SubsetObjective
    scaler: Scaler
    splits: list[Split]
    seed: int


class Selector(ClassifierMixin, SelectorMixin, BaseEstimator):
    """Search for the features to keep, then classify with them.

    `fit` scales the rows that it is given, searches on inner folds of them, and trains the
    classifier on all of them with the best weights. `transform` returns the kept columns as they
    were given, neither scaled nor weighted.

    Args:
        optimizer: A name, or an object from `jaxsel.optimizers`.
        classifier: A name, or an object from `jaxsel.classifiers`.
        population: Candidates per generation.
        max_evaluations: The budget in candidates. With no other bound on the run it is 2,000.
        cv: The inner folds: a count, a scikit-learn splitter or a list of (train, test) indices.
        min_features: The fewest features that a candidate may have.
        max_features: The most features that a candidate may have.
        random_state: Seeds the inner folds and the search.
        max_generations: Stop after this many generations beyond the first population.
        patience: Stop after this many generations without a better candidate.
        target_score: Stop once a candidate scores at least this.
        scaling: `"standard"` (mean 0, variance 1) or `"range"` ([0, 10], as in the LA-DE paper).
        memory_mb: Candidates are trained in chunks that take about this much working memory.

    Attributes:
        support_: Whether each feature is kept.
        weights_: The factor on each scaled feature, 0 where it is not kept.
        search_score_: The mean inner-fold score of `weights_`. The search chose them for this
            score, so it is optimistic: `jaxsel.evaluate` gives the one to expect.
        n_evaluations_: Candidates that the search scored.
        n_unconverged_: Fits that reached the classifier's iteration limit.
        stop_reason_: The limit that ended the search.
        history_: A DataFrame with a row per generation.
        scaler_: Its `transform` scales features as the search saw them.
        splits_: The inner folds.
        classes_: The class labels, sorted.
    """

    def __init__(
        self,
        optimizer: str | Optimizer = "lade",
        classifier: str | Classifier = "linear-svm",
        *,
        population: int = 50,
        max_evaluations: int | None = None,
        cv: CrossValidation = 5,
        min_features: int = 1,
        max_features: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        max_generations: int | None = None,
        patience: int | None = None,
        target_score: float | None = None,
        scaling: str = "standard",
        memory_mb: float = DEFAULT_MEMORY_MB,
    ) -> None:
        self.optimizer = optimizer
        self.classifier = classifier
        self.population = population
        self.max_evaluations = max_evaluations
        self.cv = cv
        self.min_features = min_features
        self.max_features = max_features
        self.random_state = random_state
        self.max_generations = max_generations
        self.patience = patience
        self.target_score = target_score
        self.scaling = scaling
        self.memory_mb = memory_mb

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        progress: Progress | None = None,
    ) -> Self:
        """Search and train. `progress` is called now and then with the share that is done."""
        trials = checked_trials(X, y, groups)
        search, genome, objective, scaler, splits, seed = self._plan(trials)
        outcome = run_search(search, seed, progress)
        weights = np.asarray(genome.weights(outcome.genes[None]), dtype=np.float64)
        # Scored alone, as `score_subsets` would: rounding can differ inside a batch.
        scores, _ = fold_scores(objective.trainer, objective.folds, weights, self.memory_mb)

        validate_data(self, X, skip_check_array=True)
        self.classes_ = trials.classes
        self.weights_ = weights[0]
        self.support_ = self.weights_ > 0
        self.search_score_ = float(scores.mean())
        self.n_evaluations_ = outcome.n_evaluations
        self.stop_reason_ = outcome.stop_reason
        self.history_ = outcome.history
        self.scaler_ = scaler
        self.splits_ = splits
        self._model = fit_model(objective.trainer, scaler, trials, self.weights_, len(splits))
        self.n_unconverged_ = outcome.n_unconverged + (not self._model.converged)
        warn_if_unconverged(self.n_unconverged_)
        return self

    def decision_function(self, X: ArrayLike) -> Float[np.ndarray, "trials *classes"]:
        """A column per class, or for two classes one value, positive for `classes_[1]`."""
        matrix = self._checked(X)
        decisions = self._model.decisions(matrix)
        return decisions[0] if len(decisions) == 1 else decisions.T

    def predict(self, X: ArrayLike) -> Shaped[np.ndarray, " trials"]:
        matrix = self._checked(X)
        return self.classes_[self._model.labels(matrix)]

    def _get_support_mask(self) -> Bool[np.ndarray, " features"]:
        check_is_fitted(self)
        return self.support_

    def _checked(self, X: ArrayLike) -> Float[np.ndarray, "trials features"]:
        check_is_fitted(self)
        if hasattr(X, "columns"):
            validate_data(self, X, reset=False, skip_check_array=True)
            return checked_matrix(X)
        return validate_data(self, checked_matrix(X), reset=False, skip_check_array=True)

    def _plan(self, trials: Trials) -> _Plan:
        """Check every setting against these trials, without searching."""
        optimizer = chosen_optimizer(self.optimizer, self.population)
        trainer = chosen_classifier(self.classifier).trainer(trials.classes.tolist())
        genome = self._genome(trials.X.shape[1])
        target = self.target_score
        limits = make_limits(
            self.population,
            max_evaluations=self.max_evaluations,
            max_generations=self.max_generations,
            patience=self.patience,
            target_cost=None if target is None else 1 - number("target_score", target) + COST_STEP,
        )
        seed = checked_seed(self.random_state)
        splits = make_splits(self.cv, trials, seed)
        scaler = fit_scaler(trials.X, self.scaling)
        folds = make_folds(scaler.transform(trials.X), trials.labels, splits)
        chunk = chunk_size(trainer, folds, self.population, self.memory_mb)
        objective = SubsetObjective(trainer, folds, accuracy, chunk)
        search = Search(optimizer, genome, objective, limits, int(self.population))
        return _Plan(search, genome, objective, scaler, splits, seed)

    def _genome(self, n_features: int) -> Genome:
        smallest = whole_number("min_features", self.min_features, at_least=1)
        if smallest > n_features:
            raise ValueError(f"min_features={smallest}, but there are only {n_features} features")
        largest = n_features
        if self.max_features is not None:
            largest = min(whole_number("max_features", self.max_features, smallest), n_features)
        return Genome(n_features, smallest, largest)
