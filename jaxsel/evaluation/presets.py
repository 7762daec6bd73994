"""What a `Selector`'s preset makes of the settings that were left open."""

from typing import TYPE_CHECKING

from jaxsel.checks import look_up
from jaxsel.classifiers import LinearSVM
from jaxsel.classifiers.base import Classifier
from jaxsel.optimizers import LADE, Exhaustive, Random
from jaxsel.optimizers.base import Optimizer
from jaxsel.search.choices import chosen_classifier

if TYPE_CHECKING:
    from jaxsel.selector import Selector

_REGULARIZES = {"regularized": True, "published": False}
_REGULARIZED_C = 0.01


def is_regularized(settings: "Selector") -> bool:
    """The preset was measured with the linear SVM, and leaves other classifiers alone."""
    return look_up("preset", settings.preset, _REGULARIZES) and isinstance(
        chosen_classifier(settings.classifier), LinearSVM
    )


def classifier_of(settings: "Selector") -> Classifier:
    classifier = chosen_classifier(settings.classifier)
    if is_regularized(settings) and isinstance(classifier, LinearSVM) and classifier.C is None:
        return classifier.replace(C=_REGULARIZED_C)
    return classifier


def criterion_of(settings: "Selector") -> str:
    """A target, a penalty and the standard error between sizes are meant as accuracies."""
    if settings.criterion is not None:
        return settings.criterion
    needs_accuracy = (
        settings.target_score is not None or settings.sizes is not None or settings.size_penalty
    )
    return "log-loss" if is_regularized(settings) and not needs_accuracy else "accuracy"


def genome_of(settings: "Selector", optimizer: Optimizer) -> str:
    is_table = not chosen_classifier(settings.classifier).takes_covariances
    is_scaled = isinstance(optimizer, LADE) and is_table and not is_regularized(settings)
    return settings.genome or ("scaled" if is_scaled else "mask")


def starts_greedily(settings: "Selector", optimizer: Optimizer) -> bool:
    """Never the two controls, which would then be no controls."""
    is_open = settings.initial_features is None and not isinstance(optimizer, Random | Exhaustive)
    return is_open and is_regularized(settings)
