"""Say early that a classifier cannot be trained, and afterwards that it did not converge."""

import warnings

import numpy as np
from jaxtyping import Float, Int

from jaxsel.base.checks import InputError
from jaxsel.base.lazy import sklearn
from jaxsel.classifiers.base import Trainer
from jaxsel.classifiers.scikit_learn import HostTrainer, ScikitLearn
from jaxsel.selection.presets import classifier_of, with_balance
from jaxsel.selection.settings import Settings
from jaxsel.selection.trials import Trials
from jaxsel.transforms.scaling import fit_scaler


def check_slow_path(
    trainer: Trainer,
    X: Float[np.ndarray, "trials features ..."],
    labels: Int[np.ndarray, " trials"],
    sample_weight: Float[np.ndarray, " trials"] | None = None,
) -> None:
    """Label the slow path, and let an estimator that cannot be fitted say why in its own words."""
    if isinstance(trainer, HostTrainer):
        trainer.fit_on_host(X, labels, np.ones(X.shape[1]), sample_weight)
        warnings.warn(
            f"slow path: {type(trainer.template.estimator).__name__} is fitted by scikit-learn, "
            "one subset and fold at a time; the models in jaxsel.classifiers train all at once",
            stacklevel=2,
        )


def check_estimator_fits(settings: Settings, trials: Trials) -> None:
    """Fit one of scikit-learn's estimators once, since nothing else tells whether it can be."""
    if isinstance(classifier := classifier_of(with_balance(settings, trials.labels)), ScikitLearn):
        trainer = classifier.trainer(trials.classes.tolist())
        assert isinstance(trainer, HostTrainer)
        X = fit_scaler(trials.X, settings.scaling, settings.impute).transform(trials.X)
        try:
            trainer.fit_on_host(X, trials.labels, np.ones(X.shape[1]))
        except ValueError as error:  # That is how an estimator refuses data or a setting.
            raise InputError(str(error)) from error


def warn_if_unconverged(n_unconverged: int) -> None:
    if n_unconverged:
        warnings.warn(
            f"{n_unconverged} classifier fits reached the iteration limit or diverged. Those that "
            "stayed finite were scored as they stood: scale the features, lower C or the learning "
            "rate, or raise max_iter",
            sklearn.exceptions.ConvergenceWarning,
            stacklevel=3,
        )
