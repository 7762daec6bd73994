"""What a representation must also know for a cohort, whose subjects' trials are pooled."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsel.classifiers.base import Classifier, Sizes, Trainer
from jaxsel.representations.base import FeatureValues, Representation, Start, TrainingSet, TrialMask
from jaxsel.representations.elimination import Importance, Order, start_of
from jaxsel.search.genome import Genome
from jaxsel.transforms.alignment import SubsetSpace
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.planes import Labelled

# Takes a subset's weights, and returns its space and the searched subjects' vectors in it.
PoolOf: TypeAlias = Callable[[Float[Array, " features"]], tuple[SubsetSpace, Labelled]]
# Takes that, the features that are left at first, and the ridge's alpha.
ImportanceOf: TypeAlias = Callable[[PoolOf, Bool[Array, " features"], float], Importance]
# Eliminates by a cohort's ridge, and drops this share of the groups at each step.
ByRidge: TypeAlias = Callable[[ImportanceOf, float], Order]

# A refit holds about so many copies of its vectors.
_REFIT_COPIES = 6
# Directions with less than this share of the mean variance are not magnified further.
_LEAST_VARIANCE = 0.01


class SpaceShape(NamedTuple):
    """What is compiled into the space of a subset."""

    room: int | None  # for the features of a band; `None` for just the kept ones
    imputes: bool
    layouts: tuple[str, ...] = ()  # of the vectors, if the refit chooses among several


@dataclass(frozen=True)
class PooledRepresentation(Representation, ABC):
    """A representation whose subjects can be aligned, and so be pooled."""

    # Up to so many features in a band, a refit takes less time than compiling it.
    least_room: ClassVar[int] = 8
    # Whether the refit chooses the ridge's strength, if the user has left that open.
    chooses_alpha: ClassVar[bool] = False
    # The layouts of elimination's model, which is a control.
    plain_layouts: ClassVar[tuple[str, ...]] = ()
    not_finite: ClassVar[str] = (
        "the cohort's model is not finite: its training diverged, or some values are huge"
    )

    def unusable_subjects(
        self, subjects: Mapping[str, Raw], classifier: Classifier
    ) -> dict[str, str]:
        """Say whose trials cannot be pooled, and why."""
        return {}

    def notes_on(self, subjects: Mapping[str, Raw]) -> list[str]:
        """Say what a user should know of these subjects' trials."""
        return []

    @abstractmethod
    def comparable(self, X: Raw) -> FeatureValues:
        """Return a table in which a subject's classes can be compared with other subjects'."""

    def scaled_for_search(self, X: Raw, is_real: TrialMask, imputes: bool) -> Raw:
        """Return a subject's trials as they enter the pool that a search works on."""
        return self.fit_scaler(X, "standard", imputes, is_real).transform(X).astype(np.float32)

    @abstractmethod
    def usual_alpha(self, n_trials: int) -> float:
        """Return the strength of a ridge on so many pooled trials."""

    @abstractmethod
    def eliminate(
        self, training: TrainingSet, genomes: Sequence[Genome], by_ridge: ByRidge
    ) -> Order:
        """Order each run's groups by recursive elimination."""

    def starts_from(
        self, order: Order, training: TrainingSet, genomes: Sequence[Genome]
    ) -> list[Start]:
        """Return each run's start for each genome, given the order of an elimination."""
        return [start_of(genome, order, training.allowed) for genome in genomes]

    def space_shape(self, n_kept: int, sizes: Sizes, trainer: Trainer, imputes: bool) -> SpaceShape:
        """Leave room for so many features in a band, in steps that few programs serve."""
        room = max(2 ** (n_kept - 1).bit_length(), self.least_room)
        if room > 4 * self.least_room and n_kept <= room * 3 // 4:
            room = room * 3 // 4
        return SpaceShape(min(room, sizes.kept), imputes)

    def saved_shape(self, shape: SpaceShape) -> SpaceShape:
        """Return the shape in which a model that was trained in this one is saved."""
        return shape._replace(room=None)

    @abstractmethod
    def space(
        self,
        weights: Float[np.ndarray, " features"],
        trainer: Any,
        alpha: float | None,
        shape: SpaceShape,
    ) -> SubsetSpace:
        """Return the space of a subset's vectors, with the settings of the cohort's trainer."""

    @abstractmethod
    def space_of_model(
        self, model: Any, weights: Float[np.ndarray, " features"], imputes: bool
    ) -> SubsetSpace:
        """Return the space in which a cohort's saved model was trained."""

    def choose_settings(
        self,
        training: TrainingSet,
        weights: Float[np.ndarray, "runs features"],
        tuned: dict[str, np.ndarray],
        shape: SpaceShape,
    ) -> dict[str, np.ndarray]:
        """Choose what the refit of each run's subset leaves open, on subjects that are left out."""
        return {}

    @abstractmethod
    def count_inputs(self, room: int, sizes: Sizes) -> int:
        """Return at most how long a trial's vector is, with so many features in each band."""

    def is_wide(self, room: int, sizes: Sizes, n_trials: int) -> bool:
        """Whether a ridge's cost grows faster than its trials."""
        return self.count_inputs(room, sizes) > n_trials

    def values_while_aligned(self, room: int, trial: tuple[int, ...]) -> int:
        """Return how many values a trial takes while it is aligned, besides its own copies."""
        return 0

    def refit_bytes(self, sizes: Sizes, n_trials: int, of_trainer: int) -> int:
        """Estimate from above what the model of all features takes in float64. `of_trainer` is
        what the classifier's own fit would take."""
        n_inputs = self.count_inputs(sizes.kept, sizes)
        return 8 * _REFIT_COPIES * (n_trials * n_inputs + min(n_trials, n_inputs) ** 2)


def whitened_entries(
    matrices: Float[np.ndarray, "trials bands channels channels"],
) -> FeatureValues:
    """Return the entries of each band's covariances, whitened by their mean."""
    whitening = np.array([even_whitening(band) for band in matrices.swapaxes(0, 1)])
    rows, columns = np.triu_indices(matrices.shape[2])
    return (whitening @ matrices @ whitening)[:, :, rows, columns].reshape(len(matrices), -1)


def even_whitening(
    covariances: Float[np.ndarray, "trials channels channels"],
) -> Float[np.ndarray, "channels channels"]:
    """Return the whitening by a mean in which each trial counts equally, however large it is."""
    powers = np.trace(covariances, axis1=1, axis2=2, dtype=float)[:, None, None]
    mean = np.mean(covariances / np.where(powers > 0, powers, 1), axis=0)
    return damped_inverse_root(mean, floor=_LEAST_VARIANCE)


def damped_inverse_root(matrix: Float[np.ndarray, "n n"], floor: float) -> Float[np.ndarray, "n n"]:
    """Return the inverse root, with the eigenvalues scaled to a mean of 1 and the floor added."""
    values, axes = np.linalg.eigh(matrix)
    return (axes * (values / (values.mean() or 1) + floor) ** -0.5) @ axes.T
