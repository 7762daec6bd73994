"""What a selection can be told. `Selector`, the command line and study files all fill this."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import TYPE_CHECKING, Any

# The command line reads the defaults, and must not wait for these.
if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike
    from sklearn.base import BaseEstimator

    from jaxsel.baselines import Baseline
    from jaxsel.classifiers.base import Classifier
    from jaxsel.optimizers.base import Optimizer
    from jaxsel.selection.folds import CrossValidation


@dataclass(eq=False, repr=False)
class Settings:
    """`Selector` describes each. They are kept as they were given, and planning checks them."""

    optimizer: "str | Optimizer | Baseline" = "lade"
    classifier: "str | Classifier | BaseEstimator" = "linear-svm"
    _: KW_ONLY
    population: int = 50
    max_evaluations: int | None = None
    cv: "CrossValidation" = 5
    min_features: int = 1
    max_features: int | None = None
    feature_groups: "ArrayLike | None" = None
    random_state: "int | np.random.RandomState | None" = 0
    genome: str | None = None
    keep_features: "ArrayLike | None" = None
    initial_features: "ArrayLike | None" = None
    tune: Mapping[str, Sequence[Any]] | None = None
    criterion: str | Callable[..., Any] | None = None
    size_penalty: float = 0.0
    max_generations: int | None = None
    patience: int | None = None
    target_score: float | None = None
    max_seconds: float | None = None
    scaling: str = "standard"
    impute: bool = False
    memory_mb: float | None = None
    sizes: int | Iterable[int] | str | None = None
    preset: str = "regularized"
    align: str | None = None
    error_weight: float = 1.0
    balanced: bool | None = None


NAMES = tuple(each.name for each in fields(Settings))


def as_dict(settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in sorted(NAMES)}


def with_changes(settings: Settings, **changes: Any) -> Settings:
    """A plain copy, also of a `Selector`."""
    return Settings(**as_dict(settings) | changes)
