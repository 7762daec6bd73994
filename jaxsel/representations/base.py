"""What a selection and a model must know of the form of their trials.

A classifier names its representation in `takes`. Defining a subclass is enough to offer a new one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxsel.base.checks import InputError, look_up
from jaxsel.base.columns import Columns
from jaxsel.classifiers.base import Classifier, Sizes, Trainer
from jaxsel.data.bank import Bank
from jaxsel.data.signals.spatial import Spatial
from jaxsel.data.subject import Subject
from jaxsel.gradients.descent import Descent
from jaxsel.runtime.device_batch import DeviceBatch
from jaxsel.runtime.sizing import room_for
from jaxsel.search.constraints import Allowed
from jaxsel.search.genome import Genome
from jaxsel.search.hyperparameters import Hyperparameter
from jaxsel.search.kernel import Dataset
from jaxsel.search.objective import Problem
from jaxsel.search.ranked_genome import RankedGenome
from jaxsel.transforms.artifact_regression import Suspects
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.scaling import Scaler, one_factor
from jaxsel.transforms.sessions import Follower

# Each run's free groups, above 0 where on. The values of a representation's own genes follow.
Start: TypeAlias = Shaped[np.ndarray, "runs genes"]
FeatureMask: TypeAlias = Bool[np.ndarray, " features"]
TrialMask: TypeAlias = Bool[np.ndarray, " trials"]
FeatureValues: TypeAlias = Float[np.ndarray, "trials features"]
# LA-DE alone, a descent alone, or the one after the other.
DefaultSearch: TypeAlias = Literal["population", "gradient", "both"]

_BY_NAME: dict[str, type["Representation"]] = {}


class TrainingSet(NamedTuple):
    """A batch's scaled training trials, from which its searches' starts are found."""

    data: Dataset
    batch: DeviceBatch
    trainer: Trainer
    sizes: Sizes
    allowed: Allowed
    is_balanced: bool
    classifier: Classifier
    classes: Sequence[Any]
    n_subjects: Int[np.ndarray, " runs"] | None  # as in `Problem`

    @property
    def problem(self) -> Problem:
        return Problem(self.data, None, self.n_subjects)


class Descended(NamedTuple):
    """What a descent has found for each run."""

    starts: list[Start]  # for each genome that `for_descent` gave
    n_diverged: Int[np.ndarray, " runs"]  # steps
    gates: Float[np.ndarray, "runs features"] | None = None  # as shares of the widest


class FrequencySpans(NamedTuple):
    """The channel and the band of each signal that may be an artifact."""

    channels: Sequence[str]
    bands: Sequence[str]
    edges: Sequence[Sequence[float]]  # in Hz; NaN where only the band's name tells


@dataclass(frozen=True)
class Representation:
    """The form of the trials. It is compiled into programs, so its fields must be hashable.

    X always has an axis of trials and then one of features. The defaults here suit trials x
    channels x values, where each channel is a feature and its values are linear in its signal.
    """

    name: ClassVar[str]
    # For messages: what X is, and what to do with MNE's signals to get one.
    noun: ClassVar[str] = "signals"
    from_signals: ClassVar[str] = "take their `get_data()` before"
    # A gain on the signals multiplies X by this power of it. `None` if the features differ in that.
    gain_power: ClassVar[int | None] = 1
    # Whether a feature is one number, which a search may scale and a PCA may mix with others.
    has_plain_columns: ClassVar[bool] = False
    # Whether a fit takes little time, beside compiling it.
    has_light_fits: ClassVar[bool] = False
    # Whether a subset's channels are aligned among themselves, and not each feature on its own.
    aligns_each_subset: ClassVar[bool] = True
    # Whether a feature can be suspect in only some of its values.
    has_partial_suspects: ClassVar[bool] = False
    # Whether its start is so good that every change to it has a price.
    trusts_start: ClassVar[bool] = False
    # Whether it can find one start for several subjects who each have a model of their own.
    can_share_start: ClassVar[bool] = False
    # Whether its own genes weight the bands, which are then not switched on and off.
    weights_bands: ClassVar[bool] = False
    # Whether all its features are kept, unless the settings ask for a subset.
    keeps_all: ClassVar[bool] = False
    # Whether a descent goes on from its start. Every search that takes the start then descends.
    descends_from_start: ClassVar[bool] = False
    usual_descent: ClassVar[Descent] = Descent(np.int32(40), np.float32(0.25))

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _BY_NAME[cls.name] = cls

    # Reading trials

    @classmethod
    def checked(cls, X: Any, allows_gaps: bool = False) -> tuple[Self, Raw]:
        """Check a user's X. Return the representation that it has, and its values."""
        refuse_bank(X)
        values = np.asarray(X, float)
        if values.ndim != 3 or not np.isfinite(values).all():
            raise InputError("X must hold finite numbers, as trials x channels x values")
        return cls(), values

    @classmethod
    def read(cls, subject: Subject) -> Subject:
        """Return a stored subject with these trials as its X."""
        return subject.seen_as(cls.name)

    @classmethod
    def of(cls, subject: Subject) -> Self:
        """Return the representation of a subject that `read` gave, with or without its trials."""
        return cls()

    def check_same(self, other: Self, whose: str) -> None:
        """Refuse to take these trials together with those of the other."""

    def count_bands(self, n_features: int) -> int:
        """Return into how many equal parts the features fall, each with a subset of its own."""
        return 1

    def magnitudes(self, X: Raw) -> FeatureValues:
        """Return one number for each trial and feature: a channel's variance, or a plain value."""
        xp = X.__array_namespace__()
        if xp is np:  # This makes no copy in float64.
            return np.einsum("tck,tck->tc", X, X, dtype=float) / X.shape[2]
        return xp.mean(X**2, axis=2)

    def as_table(self, X: Raw) -> FeatureValues:
        """Return a table of about normal columns, for F scores and the checks of the data."""
        return X.__array_namespace__().log(self.magnitudes(X).clip(np.finfo(np.float32).tiny))

    # Scaling, alignment and artifacts. The methods that take X are also traced, in float64.

    def most_power(self, scaling: str) -> int:
        """Return the largest mean square that a scaling leaves a feature."""
        return 1

    def fit_scaler(
        self,
        X: Raw,
        scaling: str,
        imputes: bool,
        is_counted: TrialMask,
        sample_weight: Float[np.ndarray, " trials"] | None = None,
    ) -> Scaler:
        """Learn a scaling from the counted trials."""
        return one_factor(X, is_counted)

    def fit_follower(
        self,
        X: Raw,
        is_known: TrialMask,
        weights: Float[np.ndarray, " features"],
        references_itself: bool,
        room: int | None = None,
    ) -> Follower:
        """Learn where the known trials lie, so that other sessions can be moved there."""
        raise InputError(f"the sessions of {self.noun} cannot be aligned")

    def frequency_spans(self, of_features: FrequencySpans) -> FrequencySpans:
        """List the signals that may be artifacts: all features, and then all again if they have
        further bands."""
        return of_features

    def without_suspects(
        self, X: Float[Array, "trials features ..."], is_known: Array, suspects: Suspects
    ) -> Float[Array, "trials features ..."]:
        """Regress the suspect signals out of the others, by what the known trials show."""
        return suspects.out_of_signals(X, is_known, [0, X.shape[2]])

    def only_suspects(
        self, X: Float[Array, "trials features ..."], suspects: Suspects
    ) -> Float[Array, "trials features ..."]:
        """Silence the values of suspect features that are not suspect themselves."""
        return X

    # The search

    @property
    def own_genes(self) -> tuple[Hyperparameter, ...]:
        """What every candidate sets besides its subset. They reach the trainer as settings."""
        return ()

    def genome(self, plain: Genome) -> Genome:
        """Return the genome to search, given the one that meets the user's constraints."""
        return plain

    def bound(self, classifier: Classifier, n_pooled: int = 1) -> Classifier:
        """Return the classifier for these trials, which are those of so many subjects."""
        return classifier

    def room_for(self, n_kept: int, sizes: Sizes) -> Sizes:
        """Return the sizes with room for so many features in a band."""
        return room_for(n_kept, sizes)

    def automatic_sizes(
        self, sizes: list[int], allowed: Allowed, classifier: Classifier
    ) -> list[int]:
        """Return those of an even spread of subset sizes that are worth a search."""
        return sizes

    def search_trainer(self, trainer: Trainer, genome: Genome, room: Sizes) -> Trainer:
        """Return the trainer that scores this genome's candidates."""
        return trainer

    def affordable_evaluations(self, trainer: Trainer, n_trials: int, n_folds: int) -> int | None:
        """Return a limit on the default budget, where the candidates of `search_trainer` are
        dear."""
        return None

    def has_start(self, genome: Genome) -> bool:
        """Whether `starts` gives one for this genome."""
        return False

    def starts(self, training: TrainingSet, genomes: Sequence[Genome]) -> list[Start]:
        """Find each run's start for each genome. The genomes differ only in their sizes."""
        raise NotImplementedError

    def learned_settings(self, models: Any) -> Mapping[str, Any]:
        """Return the settings that a batch's models chose while they were trained."""
        return {}

    def as_columns(self, learned: Mapping[str, Any]) -> Columns:
        """Return those among these settings that a model learns, as a user reads them."""
        return {}

    def with_settings(
        self, classifier: Classifier, settings: dict[str, float]
    ) -> tuple[Classifier, dict[str, float]]:
        """Return the classifier with a run's settings, and those of them to show the user."""
        return classifier.replace(**settings), settings

    # The descent

    @classmethod
    def default_search(cls, classifier: Classifier) -> DefaultSearch:
        """Return what the optimizer `auto` does with this classifier."""
        return "population"

    def step_cost(self, classifier: Classifier) -> int | None:
        """Return how many evaluations a step of a descent costs, or `None` without a gradient."""
        return None

    def count_descents(self, genomes: Sequence[Genome]) -> int:
        """Return how many descents `descend` takes for these genomes."""
        return 1 if any(genome.encoding.n_items for genome in genomes) else 0

    def for_descent(self, genome: Genome) -> Genome:
        """Return the genome that can start from what `descend` finds."""
        return RankedGenome(**vars(genome))

    def descend(
        self,
        training: TrainingSet,
        genomes: Sequence[Genome],
        starts: Sequence[Start | None],
        descent: Descent,
    ) -> Descended:
        """Descend on each run's validation loss. The genomes differ only in their sizes."""
        raise NotImplementedError

    # A model, and new trials

    def as_json(self) -> dict[str, Any] | None:
        """Return what a model's file must hold for `restored`."""
        return None

    @classmethod
    def restored(cls, stored: dict[str, Any] | None, trial: tuple[int, ...]) -> Self:
        """Return the representation of a model, whose trials have this shape."""
        return cls()

    def completed(self, X: Any, is_kept: FeatureMask) -> Raw:
        """Check new trials, which hold all features or the kept ones, and return them with all."""
        _, values = self.checked(X)
        return among_zeros(values, is_kept)

    def kept_part(self, X: Raw, is_kept: FeatureMask, like: Any) -> Any:
        """Return the kept part of the trials, in the form in which the user gave them."""
        return X[:, is_kept]

    def placed(self, X: Any, sources: np.ndarray, places: np.ndarray, n_features: int) -> Any:
        """Return trials of so many features, with the `sources` of X at the `places`. The
        others are marked as not given."""
        whole = np.zeros((len(X), n_features, X.shape[2]), X.dtype)
        whole[:, places] = X[:, sources]
        return whole

    def own_variances(self, X: Raw, montage: FeatureMask) -> Float[np.ndarray, "trials kept"]:
        """Return the power of a montage's channels against their own average."""
        kept = X[:, montage].astype(float)
        return np.sum((kept - kept.mean(axis=1, keepdims=True)) ** 2, axis=2)

    def levels(self, X: Raw, montage: FeatureMask | None = None) -> FeatureValues:
        """Return what new trials are compared by. A `montage` is its own reference, so only its
        channels have a level."""
        if montage is None:
            variances = self.magnitudes(X).astype(float)
        else:
            variances = np.zeros(X.shape[:2])
            variances[:, montage] = self.own_variances(X, montage)
        # A channel that is 0 throughout was not given, and one that is 0 in some trials is flat.
        floor = np.where((variances > 0).any(axis=0), np.finfo(np.float32).tiny, np.nan)
        return np.log(np.maximum(variances, floor))

    def identifying_values(self, X: Raw) -> FeatureValues:
        """Return the values by which a model knows its training trials. Files hold their hashes."""
        return self.magnitudes(X)

    def worn(self, subject: Subject, channels: list[str], classifier: Classifier) -> list[str]:
        """Return the electrodes that must be worn to get these channels."""
        if subject.spatial is None:  # Each of several subjects had an ICA of its own.
            return list(subject.sensors)
        kept = Spatial(subject.channel_names, list(subject.sensors), subject.spatial).only(channels)
        if self.bound(classifier).references_itself:
            return kept.among_themselves().sensors
        return kept.sensors


def representation_named(name: str) -> type[Representation]:
    """Return the kind of representation that a classifier's `takes` names."""
    return look_up("representation", name, _BY_NAME)


def refuse_bank(X: Any) -> None:
    """Refuse a bank where an array is wanted, since NumPy's own message would not help."""
    if isinstance(X, Bank):
        raise InputError("X is a bank, which only bank-ridge, cca and trca take")


def among_zeros(X: Raw, is_kept: FeatureMask) -> Raw:
    """Take trials with all of a model's channels, or put its kept ones back among zeros."""
    if X.shape[1] == len(is_kept):
        return X
    if X.shape[1] != is_kept.sum():
        raise InputError(
            f"X has {X.shape[1]} channels, but the model keeps {is_kept.sum()} of {len(is_kept)}"
        )
    whole = np.zeros((len(X), len(is_kept), X.shape[2]), X.dtype)
    whole[:, is_kept] = X
    return whole
