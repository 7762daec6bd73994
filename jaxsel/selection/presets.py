"""What a preset makes of the settings that were left open."""

from jaxsel.base.checks import look_up
from jaxsel.classifiers import LinearSVM, Ridge, TangentRidge
from jaxsel.classifiers.base import Classifier
from jaxsel.optimizers import BY_NAME, LADE, Exhaustive, Random
from jaxsel.optimizers.base import Optimizer
from jaxsel.search.choices import chosen_classifier
from jaxsel.selection.settings import Settings

_REGULARIZES = {"regularized": True, "published": False}
# The strengths that the preset sets. A ridge's alpha acts like 1 / 2C.
_STRENGTHS: dict[type, tuple[str, float]] = {
    LinearSVM: ("C", 0.01),
    Ridge: ("alpha", 50),
    TangentRidge: ("alpha", 3),
}
_LIMITS = "max_evaluations", "max_generations", "max_seconds", "patience", "target_score"


def is_regularized(settings: Settings) -> bool:
    """The preset was measured with the linear classifiers, and leaves others alone."""
    return look_up("preset", settings.preset, _REGULARIZES) and isinstance(
        chosen_classifier(settings.classifier), tuple(_STRENGTHS)
    )


def classifier_of(settings: Settings) -> Classifier:
    classifier, is_set = chosen_classifier(settings.classifier), is_regularized(settings)
    for kind, (name, value) in _STRENGTHS.items():
        if is_set and isinstance(classifier, kind) and getattr(classifier, name) is None:
            return classifier.replace(**{name: value})
    return classifier


def criterion_of(settings: Settings) -> str:
    """A target and a penalty are meant as accuracies, and so is an SVM's error between sizes."""
    if settings.criterion is not None:
        return settings.criterion
    if not is_regularized(settings) or settings.target_score is not None or settings.size_penalty:
        return "accuracy"
    if isinstance(chosen_classifier(settings.classifier), LinearSVM):
        return "log-loss" if settings.sizes is None else "accuracy"
    return "squared-error"


def genome_of(settings: Settings, optimizer: Optimizer) -> str:
    is_table = not chosen_classifier(settings.classifier).takes_covariances
    is_scaled = isinstance(optimizer, LADE) and is_table and not is_regularized(settings)
    return settings.genome or ("scaled" if is_scaled else "mask")


def takes_start(settings: Settings, optimizer: Optimizer) -> bool:
    """Never the two controls, which would then be no controls."""
    is_open = settings.initial_features is None and not isinstance(optimizer, Random | Exhaustive)
    return is_open and is_regularized(settings)


def has_no_limit(settings: Settings) -> bool:
    return all(getattr(settings, name) is None for name in _LIMITS)


def stops_early(settings: Settings) -> bool:
    """Only where the user has left open how long to search, and only a subset is searched."""
    given = settings.optimizer
    optimizer = BY_NAME.get(given) if isinstance(given, str) else given
    return (
        isinstance(optimizer, Optimizer)
        and takes_start(settings, optimizer)
        and has_no_limit(settings)
        and settings.sizes is None
        and not (settings.tune or settings.size_penalty)
        and genome_of(settings, optimizer) in ("mask", "indices")
        and criterion_of(settings) in ("log-loss", "squared-error")
    )
