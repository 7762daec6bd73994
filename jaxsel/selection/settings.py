"""The settings of a selection. `Selector`, the command line and study files all fill them."""

# `setting` returns a dataclass's `field`.
# ruff: noqa: RUF009

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import TYPE_CHECKING, Any

from jaxsel.selection.declarations import (
    CLASSIFIER,
    MAIN,
    SEARCH,
    STOPPING,
    SUBSETS,
    TABLES,
    setting,
)

# The command line reads the declarations, and must not wait for these.
if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike
    from sklearn.base import BaseEstimator

    from jaxsel.baselines import Baseline
    from jaxsel.classifiers.base import Classifier
    from jaxsel.optimizers import Gradient, Swap
    from jaxsel.optimizers.base import Optimizer
    from jaxsel.selection.folds import CrossValidation


@dataclass(eq=False, repr=False)
class SearchSettings:
    """The arguments that `Selector` and `RegressionSelector` share, kept as they were given.
    Planning checks them.

    A field that is declared with `setting` is also an option of `select` and a key of a study.
    Those spell most of the other fields in their own way: see `sweep/settings.py`.
    """

    optimizer: "str | Optimizer | Gradient | Swap | Baseline" = "auto"
    _: KW_ONLY
    population: int = setting(50, SEARCH, "Candidates per generation.", at_least=1)
    max_evaluations: int | None = setting(
        None,
        STOPPING,
        "Stop after this many candidates. By default up to 2,000.",
        at_least=1,
    )
    cv: "CrossValidation" = 5
    min_features: int = setting(
        1, SUBSETS, "Keep at least this many features, channels or bands.", at_least=1
    )
    max_features: int | None = setting(
        None, MAIN, "Keep at most this many features, channels or bands.", at_least=1
    )
    feature_groups: "ArrayLike | None" = None
    random_state: "int | np.random.RandomState | None" = 0
    genome: str | None = setting(
        None,
        SEARCH,
        "How a candidate is encoded: mask, scaled, indices or fixed. By default the preset's.",
    )
    keep_features: "ArrayLike | None" = None
    initial_features: "ArrayLike | None" = None
    tune: Mapping[str, Sequence[Any]] | None = None
    criterion: str | Callable[..., Any] | None = setting(
        None,
        SEARCH,
        "What the search optimizes: accuracy, log-loss or squared-error, each also with balanced- "
        "in front; or f1, roc-auc or kappa; for a target, r2, absolute-error or correlation. By "
        "default the preset's.",
    )
    size_penalty: float = setting(
        0.0, SUBSETS, "The search's score loses this times the share of features that is kept."
    )
    max_generations: int | None = setting(
        None, STOPPING, "Stop after this many generations.", at_least=1
    )
    patience: int | None = setting(
        None, STOPPING, "Stop after this many generations without a better candidate.", at_least=1
    )
    target_score: float | None = setting(None, STOPPING, "Stop at this search score.")
    # A study has no such key, since a clock would keep its runs from repeating.
    max_seconds: float | None = setting(
        None, STOPPING, "Stop after about this long. Results then vary.", in_study=False
    )
    scaling: str = setting(
        "standard", CLASSIFIER, "How features are scaled: standard, range (0 to 10) or none."
    )
    impute: bool = setting(False, TABLES, "Fill missing values with the training median.")
    memory_mb: float | None = None
    sizes: int | Iterable[int] | str | None = None
    preset: str = setting(
        "regularized",
        SEARCH,
        "Fills in the settings that are left open: regularized, or published for the papers' own.",
    )
    align: str | None = setting(
        None,
        CLASSIFIER,
        "Centre each session without labels, as its trials come.",
        metavar="session",
    )
    error_weight: float = setting(
        1.0, SUBSETS, "The factor on the error in the search's cost, beside --size-penalty."
    )
    artifacts: str | None = setting(
        None,
        SUBSETS,
        "avoid (the default) searches with the eyes and muscles regressed out. allow takes any "
        "signal that works, as the preset published does.",
        metavar="avoid|allow",
    )


@dataclass(eq=False, repr=False)
class Settings(SearchSettings):
    """The arguments of `Selector`. For a continuous target, the classifier is the regressor."""

    classifier: "str | Classifier | BaseEstimator" = "linear-svm"
    _: KW_ONLY
    balanced: bool | None = setting(
        None, CLASSIFIER, "Count each class equally. By default only if their sizes are unequal."
    )


NAMES = tuple(each.name for each in fields(Settings))


def as_dict(settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in sorted(NAMES)}


def with_changes(settings: Settings, **changes: Any) -> Settings:
    """Return a copy with these changes. The copy of a `Selector` is plain `Settings`."""
    return Settings(**as_dict(settings) | changes)
