"""Fill in the settings that were left open. This is done once, and the result is frozen."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsel.base.checks import InputError, look_up, one_of
from jaxsel.base.user_code import name_of
from jaxsel.classifiers import CCA, BankRidge, LinearSVM, Ridge, TangentRidge
from jaxsel.classifiers.base import Classifier
from jaxsel.representations import Representation
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.criteria import OF_TARGETS, SMOOTH, SQUARED_ERRORS
from jaxsel.search.own_criteria import Criterion
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.stats.balance import are_unequal

_IS_PUBLISHED = {"regularized": False, "published": True}
_AVOIDS = {"avoid": True, "allow": False}
# The strengths that the preset sets. A ridge's alpha acts like 1 / 2C.
_STRENGTHS: dict[type, tuple[str, float]] = {
    LinearSVM: ("C", 0.01),
    Ridge: ("alpha", 50),
    TangentRidge: ("alpha", 3),
}
_PER_FEATURE = 10  # a ridge's strength for a target, with as many features as trials
_LIMITS = "max_evaluations", "max_generations", "max_seconds", "patience", "target_score"
_ASKING_FOR_A_SUBSET = "genome", "max_features", "sizes", "feature_groups", "initial_features"


class Preferences(NamedTuple):
    """What a search makes of the settings that were left open."""

    criterion: str | None = None  # in the place of the preset's
    scales_features: bool = False  # as published
    takes_start: bool = True
    may_stop_early: bool = False
    chooses_features: bool = True  # If not, there is nothing that artifacts could win.


@dataclass(frozen=True, eq=False)
class ResolvedSettings:
    """The settings of a selection, with nothing left open."""

    given: Settings  # with `balanced` decided
    classifier: Classifier
    criterion: Criterion
    genome: str
    keeps_all: bool  # so that only the representation's own genes are searched
    takes_start: bool
    is_default_search: bool  # the default preset's, with no limit given
    stops_early: bool  # once it gains no more than chance would
    avoids_artifacts: bool
    chooses_alpha: bool = False  # for each model of a target, on the inner folds

    @property
    def criterion_name(self) -> str:
        return self.criterion if isinstance(self.criterion, str) else name_of(self.criterion)


def resolve(
    settings: Settings, representation: Representation, preferences: Preferences
) -> ResolvedSettings:
    """Fill in what the settings leave open. They must come from `with_balance`."""
    has_preset = is_regularized(settings)
    criterion = settings.criterion
    if criterion is None:
        criterion = criterion_for(settings, preferences.criterion or _usual_criterion(settings))
    keeps_all = keeps_all_features(settings, representation)
    is_scaled = preferences.scales_features and representation.has_plain_columns and not has_preset
    genome = "fixed" if keeps_all else settings.genome or ("scaled" if is_scaled else "mask")
    takes_start = preferences.takes_start and has_preset and settings.initial_features is None
    is_default_search = has_preset and all(getattr(settings, name) is None for name in _LIMITS)
    searches_one_subset = (
        genome in ("mask", "indices")
        and settings.sizes is None
        and not (settings.tune or settings.size_penalty or representation.own_genes)
    )
    may_stop_early = preferences.may_stop_early and searches_one_subset and criterion in SMOOTH
    return ResolvedSettings(
        given=settings,
        classifier=classifier_of(settings),
        criterion=criterion,
        genome=genome,
        keeps_all=keeps_all,
        takes_start=takes_start,
        is_default_search=is_default_search,
        stops_early=may_stop_early and is_default_search and takes_start,
        avoids_artifacts=avoids_artifacts(settings) and preferences.chooses_features,
    )


def with_target_ridge(
    resolved: ResolvedSettings, n_features: int, n_independent: float
) -> ResolvedSettings:
    """Give the search for a continuous target a ridge whose strength suits its subsets' size.

    A target may be nearly free of noise, so a ridge that is as strong as the classes' would lose
    much of it. The strength matters once the features are not few beside the independent trials.
    """
    settings, given = resolved.given, chosen_classifier(resolved.given.classifier)
    if not isinstance(given, Ridge) or given.alpha is not None or not is_regularized(settings):
        return resolved
    n_groups = (
        n_features
        if settings.feature_groups is None
        else len(pd.unique(np.ravel(settings.feature_groups)))
    )
    sizes = np.asarray(settings.max_features if settings.sizes is None else settings.sizes)
    is_count = sizes.dtype.kind in "iu" and sizes.size
    n_kept = min(int(sizes.max()) / n_groups, 1) * n_features if is_count else n_features / 2
    alpha = _PER_FEATURE * max(n_kept, 1) * min(max(n_kept, 1) / n_independent, 1)
    chooses = "alpha" not in (settings.tune or ())
    return replace(resolved, classifier=given.replace(alpha=alpha), chooses_alpha=chooses)


def avoids_artifacts(settings: Settings) -> bool:
    """Whether the search is to see no eyes and muscles. The published methods do see them."""
    if settings.artifacts is None:
        return not is_published(settings)
    return look_up("artifacts", settings.artifacts, _AVOIDS)


def is_published(settings: Settings) -> bool:
    return look_up("preset", settings.preset, _IS_PUBLISHED)


def asks_for_population(settings: Settings) -> bool:
    """Whether the settings hold something that a descent alone would not follow."""
    has_limit = any(getattr(settings, name) is not None for name in _LIMITS)
    has_own_cost = settings.size_penalty or settings.criterion not in (None, *SQUARED_ERRORS)
    return bool(has_limit or has_own_cost or settings.tune)


def is_regularized(settings: Settings) -> bool:
    """Whether the default preset applies. It leaves all but the linear classifiers alone."""
    classifier = chosen_classifier(settings.classifier)
    return not is_published(settings) and isinstance(classifier, (*_STRENGTHS, BankRidge, CCA))


def keeps_all_features(settings: Settings, representation: Representation) -> bool:
    """Whether the representation is used whole by default, and nothing asks for a subset."""
    asks_for_subset = any(getattr(settings, name) is not None for name in _ASKING_FOR_A_SUBSET)
    return representation.keeps_all and not asks_for_subset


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
    sums = np.bincount(labels, sample_weight)[[counts.argmin(), counts.argmax()]]
    of_rarest, of_commonest = sums
    return bool(of_rarest < of_commonest) and are_unequal(sums)


def classifier_of(settings: Settings) -> Classifier:
    """Return the classifier, with the class weights and the preset's strength."""
    classifier = chosen_classifier(settings.classifier)
    if settings.balanced:
        classifier = classifier.balanced()
    if is_regularized(settings):
        for kind, (name, value) in _STRENGTHS.items():
            if isinstance(classifier, kind) and getattr(classifier, name) is None:
                return classifier.replace(**{name: value})
    return classifier


def weights_classes(settings: Settings) -> bool:
    """Whether the classifier counts some classes more than others, or may."""
    classifier = chosen_classifier(settings.classifier)
    own = getattr(classifier, "estimator", classifier)
    return bool(settings.balanced) or getattr(own, "class_weight", None) is not None


def criterion_for(settings: Settings, name: str) -> str:
    """Return this criterion, or its balanced form where the classes are weighted."""
    return f"balanced-{name}" if settings.balanced else name


def _usual_criterion(settings: Settings) -> str:
    """Name the preset's criterion. A target, a penalty and an SVM's error between sizes are
    accuracies."""
    if not is_regularized(settings) or settings.target_score is not None or settings.size_penalty:
        return "accuracy"
    if isinstance(classifier := chosen_classifier(settings.classifier), LinearSVM):
        return "log-loss" if settings.sizes is None else "accuracy"
    if isinstance(classifier, CCA):
        return "log-loss"
    return "squared-error"


def for_a_target(settings: Settings) -> Settings:
    """Return the settings with the classifier's regressor, and with a criterion that suits it."""
    if settings.balanced:
        raise InputError("a continuous target has no classes to balance")
    criterion = settings.criterion
    if criterion in (None, "squared-error"):
        criterion = "r2"
    if not callable(criterion):
        one_of("the criterion for a continuous target", criterion, *OF_TARGETS)
    regressor = chosen_classifier(settings.classifier).regressor()
    return with_changes(settings, classifier=regressor, criterion=criterion, balanced=False)
