"""What a preset makes of the settings that were left open."""

import numpy as np
from jaxtyping import Float, Int

from jaxsel import baselines
from jaxsel.base.checks import InputError, look_up
from jaxsel.base.user_code import name_of
from jaxsel.baselines import Baseline
from jaxsel.classifiers import BankRidge, LinearSVM, Ridge, TangentRidge
from jaxsel.classifiers.base import Classifier
from jaxsel.optimizers import LADE, NSGA2, Exhaustive, Random, Swap
from jaxsel.optimizers.base import Optimizer
from jaxsel.optimizers.foreign import as_given
from jaxsel.search.choices import chosen_classifier, named
from jaxsel.search.criteria import SMOOTH
from jaxsel.search.own_criteria import Criterion
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.stats.balance import are_unequal

_REGULARIZES = {"regularized": True, "published": False}
# The strengths that the preset sets. A ridge's alpha acts like 1 / 2C.
_STRENGTHS: dict[type, tuple[str, float]] = {
    LinearSVM: ("C", 0.01),
    Ridge: ("alpha", 50),
    TangentRidge: ("alpha", 3),
}
_LIMITS = "max_evaluations", "max_generations", "max_seconds", "patience", "target_score"


def method_of(settings: Settings) -> Optimizer | Baseline:
    given = settings.optimizer
    return given if isinstance(given, Baseline) else named(given, baselines.BY_NAME)


def is_regularized(settings: Settings) -> bool:
    """Whether the default preset applies. It leaves all but the linear classifiers alone."""
    return look_up("preset", settings.preset, _REGULARIZES) and isinstance(
        chosen_classifier(settings.classifier), (*_STRENGTHS, BankRidge)
    )


def with_balance(
    settings: Settings,
    *labels: Int[np.ndarray, " trials"],
    sample_weight: Float[np.ndarray, " trials"] | None = None,
) -> Settings:
    """Return the settings with `balanced` decided, from all labels of each subject of a run.

    Left open, it is true if any subject's classes are unequal, except in the published methods.
    A lone subject's `sample_weight` that already makes up for its rarest class is followed.
    """
    if settings.balanced not in (None, True, False):
        raise InputError(f"balanced must be True, False or None, got {settings.balanced!r}")
    if settings.balanced is not None:
        return with_changes(settings, balanced=bool(settings.balanced))
    is_unequal = any(_has_rare_class(own[own >= 0], sample_weight) for own in labels)
    return with_changes(settings, balanced=is_unequal and settings.preset != "published")


def _has_rare_class(
    labels: Int[np.ndarray, " trials"], sample_weight: Float[np.ndarray, " trials"] | None
) -> bool:
    counts = np.bincount(labels)
    if sample_weight is None or not are_unequal(counts):
        return are_unequal(counts)
    rarest, commonest = sums = np.bincount(labels, sample_weight)[
        [counts.argmin(), counts.argmax()]
    ]
    return bool(rarest < commonest) and are_unequal(sums)


def classifier_of(settings: Settings) -> Classifier:
    classifier, is_set = chosen_classifier(settings.classifier), is_regularized(settings)
    if settings.balanced:
        classifier = classifier.balanced()
    for kind, (name, value) in _STRENGTHS.items():
        if is_set and isinstance(classifier, kind) and getattr(classifier, name) is None:
            return classifier.replace(**{name: value})
    return classifier


def criterion_of(settings: Settings) -> Criterion:
    if settings.criterion is not None:
        return settings.criterion
    name = _plain_criterion(settings)
    return f"balanced-{name}" if settings.balanced else name


def _plain_criterion(settings: Settings) -> str:
    """A target, a penalty and an SVM's error between sizes are accuracies."""
    if is_swap(settings):
        return "squared-error"
    if not is_regularized(settings) or settings.target_score is not None or settings.size_penalty:
        return "accuracy"
    if isinstance(chosen_classifier(settings.classifier), LinearSVM):
        return "log-loss" if settings.sizes is None else "accuracy"
    return "squared-error"


def criterion_name(settings: Settings) -> str:
    criterion = criterion_of(settings)
    return criterion if isinstance(criterion, str) else name_of(criterion)


def is_swap(settings: Settings) -> bool:
    return isinstance(settings.optimizer, Swap) or settings.optimizer == "swap"


def genome_of(settings: Settings, optimizer: Optimizer) -> str:
    is_table = chosen_classifier(settings.classifier).takes == "table"
    if has_fixed_channels(settings):
        return "fixed"
    is_scaled = isinstance(as_given(optimizer), LADE) and is_table and not is_regularized(settings)
    return settings.genome or ("scaled" if is_scaled else "mask")


def has_fixed_channels(settings: Settings) -> bool:
    """Whether only a bank's weights are searched, since nothing asks for fewer channels."""
    asking = "genome", "max_features", "sizes", "feature_groups", "initial_features"
    is_bank = chosen_classifier(settings.classifier).takes == "bank"
    return is_bank and all(getattr(settings, name) is None for name in asking)


def takes_start(settings: Settings, optimizer: Optimizer) -> bool:
    """Whether the search gets a warm start. `random` and `exhaustive` never do."""
    is_control = isinstance(as_given(optimizer), Random | Exhaustive)
    return settings.initial_features is None and not is_control and is_regularized(settings)


def has_no_limit(settings: Settings) -> bool:
    return all(getattr(settings, name) is None for name in _LIMITS)


def stops_early(settings: Settings) -> bool:
    """Whether a search may stop once it gains nothing. It must have no limit and tune nothing."""
    optimizer = method_of(settings)
    return (
        isinstance(optimizer, Optimizer)
        and not isinstance(optimizer, NSGA2 | Swap)
        and chosen_classifier(settings.classifier).takes != "bank"
        and takes_start(settings, optimizer)
        and has_no_limit(settings)
        and settings.sizes is None
        and not (settings.tune or settings.size_penalty)
        and genome_of(settings, optimizer) in ("mask", "indices")
        and criterion_of(settings) in SMOOTH
    )
