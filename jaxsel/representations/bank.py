"""A bank. A feature is a channel with all its coefficients, and a candidate also weights the bands
and the windows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError
from jaxsel.base.columns import Columns
from jaxsel.classifiers import BankRidge
from jaxsel.classifiers.bank_ridge import BankTrainer
from jaxsel.classifiers.bank_search import MontageSearch, for_search, usual_alpha
from jaxsel.classifiers.bank_weighting import LAYOUT, LAYOUTS, MIXED
from jaxsel.classifiers.base import Classifier, Sizes, Trainer
from jaxsel.data.bank import EVOKED
from jaxsel.gradients.descent import Descent
from jaxsel.representations.bank_genome import BankGenome
from jaxsel.representations.bank_layout import choose_layout
from jaxsel.representations.bank_start import channel_order, descended_starts, equal_starts
from jaxsel.representations.bank_trials import BankTrials
from jaxsel.representations.base import (
    DefaultSearch,
    Descended,
    FeatureValues,
    Start,
    TrainingSet,
    TrialMask,
)
from jaxsel.representations.covariances import MOST_TANGENT_CHANNELS
from jaxsel.representations.elimination import Order
from jaxsel.representations.pooling import (
    ByRidge,
    PooledRepresentation,
    SpaceShape,
    even_whitening,
    whitened_entries,
)
from jaxsel.search.constraints import Allowed
from jaxsel.search.genome import Genome
from jaxsel.search.hyperparameters import Hyperparameter
from jaxsel.transforms.bank_space import BankSpace
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.scaling import one_factor

# A search starts near its end. By default it also takes at most about so many multiplications.
_MOST_EVALUATIONS, _MOST_WORK = 1000, 2.6e10
# In evaluations of a population. `benchmarks.speed.steps` measures it.
_STEP_COST = 2


@dataclass(frozen=True)
class BankRepresentation(BankTrials, PooledRepresentation):
    """A bank with these cells. The whole bank is scaled by one factor, and a subset's channels are
    aligned band by band. A search starts from elimination's channels, and a descent then weights
    the cells."""

    name: ClassVar[str] = "bank"
    trusts_start: ClassVar[bool] = True
    can_share_start: ClassVar[bool] = True
    weights_bands: ClassVar[bool] = True
    descends_from_start: ClassVar[bool] = True
    usual_descent: ClassVar[Descent] = Descent(np.int32(8), np.float32(0.45))
    chooses_alpha: ClassVar[bool] = True
    plain_layouts: ClassVar[tuple[str, ...]] = (MIXED,)

    # The search

    @property
    def own_genes(self) -> tuple[Hyperparameter, ...]:
        return tuple(Hyperparameter(factor.name, 0, 1, "linear") for factor in self.cells.factors)

    def genome(self, plain: Genome) -> Genome:
        if plain.is_scaled:
            raise InputError(
                "a bank's weights are those of its bands and windows, so no genome is scaled"
            )
        return BankGenome(**vars(plain))

    def bound(self, classifier: Classifier, n_pooled: int = 1) -> Classifier:
        return cast(BankRidge, classifier).on(self.cells, n_pooled)

    def automatic_sizes(
        self, sizes: list[int], allowed: Allowed, classifier: Classifier
    ) -> list[int]:
        """Keep the small montages. The baseline has all channels, and a search with many would
        weight cells for hours."""
        few = [n for n in sizes if n <= MOST_TANGENT_CHANNELS or n == allowed.start_size]
        return [size for size in few if size > 1] or sizes[:1]

    def search_trainer(self, trainer: Trainer, genome: Genome, room: Sizes) -> Trainer:
        is_kept = np.asarray(genome.group_of_feature) < genome.n_groups
        fixed_channels = None if genome.encoding.n_items else is_kept.astype(np.float32)
        return for_search(cast(BankTrainer, trainer), room, fixed_channels)

    def affordable_evaluations(self, trainer: Trainer, n_trials: int, n_folds: int) -> int:
        work = cast(MontageSearch, trainer).work(n_trials, n_folds)
        return min(_MOST_EVALUATIONS, int(_MOST_WORK / work))

    def has_start(self, genome: Genome) -> bool:
        return True

    def starts(self, training: TrainingSet, genomes: Sequence[Genome]) -> list[Start]:
        return equal_starts(channel_order(training, genomes), training, genomes)

    def learned_settings(self, models: Any) -> Mapping[str, Any]:
        return {"alpha": models.alpha, LAYOUT: models.layout}

    def as_columns(self, learned: Mapping[str, Any]) -> Columns:
        return {
            "alpha": np.asarray(learned["alpha"], float).round(4),
            LAYOUT: np.asarray(learned[LAYOUT], int),
        }

    def with_settings(
        self, classifier: Classifier, settings: dict[str, float]
    ) -> tuple[Classifier, dict[str, float]]:
        layout = LAYOUTS[int(settings[LAYOUT])]
        shown = {name: value for name, value in settings.items() if name != LAYOUT}
        return classifier.replace(alpha=settings["alpha"], layout=layout), shown

    # The descent

    @classmethod
    def default_search(cls, classifier: Classifier) -> DefaultSearch:
        return "gradient"

    def step_cost(self, classifier: Classifier) -> int:
        return _STEP_COST

    def count_descents(self, genomes: Sequence[Genome]) -> int:
        return 1 + len(genomes) if genomes[0].encoding.n_items else 1

    def for_descent(self, genome: Genome) -> Genome:
        return genome

    def descend(
        self,
        training: TrainingSet,
        genomes: Sequence[Genome],
        starts: Sequence[Start | None],
        descent: Descent,
    ) -> Descended:
        return descended_starts(training, genomes, cast(list[Start], starts), descent)

    # For a cohort

    def comparable(self, X: Raw) -> FeatureValues:
        """Return the evoked potentials, each cell's powers, and the covariance of all cells."""
        parts = []
        for grid, columns in zip(self.cells.grids, self.cells.columns, strict=True):
            signals = X[:, :, columns].astype(float)
            covariances = signals @ signals.mT
            whitened = even_whitening(covariances) @ signals
            if grid.kind == EVOKED:
                parts.append(whitened)
            else:
                parts += [whitened**2 @ grid.tiles().T, whitened_entries(covariances[:, None])]
        return np.hstack([part.reshape(len(X), -1) for part in parts])

    def scaled_for_search(self, X: Raw, is_real: TrialMask, imputes: bool) -> Raw:
        """Scale to float16. Each run has this copy of the bank, and three digits are enough to
        search on."""
        return (X * one_factor(X, is_real).factor).astype(np.float16)

    def usual_alpha(self, n_trials: int) -> float:
        return usual_alpha(float(n_trials))

    def eliminate(
        self, training: TrainingSet, genomes: Sequence[Genome], by_ridge: ByRidge
    ) -> Order:
        return channel_order(training, genomes)

    def starts_from(
        self, order: Order, training: TrainingSet, genomes: Sequence[Genome]
    ) -> list[Start]:
        return equal_starts(order, training, genomes)

    def space_shape(self, n_kept: int, sizes: Sizes, trainer: Trainer, imputes: bool) -> SpaceShape:
        room = self.room_for(n_kept, sizes).closely_kept
        sized = cast(BankTrainer, trainer).with_room(room, sizes.trials)
        return SpaceShape(room, imputes, sized.weighting.layouts)

    def saved_shape(self, shape: SpaceShape) -> SpaceShape:
        return shape

    def space(
        self,
        weights: Float[np.ndarray, " features"],
        trainer: Any,
        alpha: float | None,
        shape: SpaceShape,
    ) -> BankSpace:
        weighting = trainer.weighting.replace(n_kept=shape.room, layouts=shape.layouts)
        return BankSpace.of(weighting, weights, cast(float, alpha))

    def space_of_model(
        self, model: Any, weights: Float[np.ndarray, " features"], imputes: bool
    ) -> BankSpace:
        return BankSpace(model.view, model.alpha, model.layout)

    def choose_settings(
        self,
        training: TrainingSet,
        weights: Float[np.ndarray, "runs features"],
        tuned: dict[str, np.ndarray],
        shape: SpaceShape,
    ) -> dict[str, np.ndarray]:
        room, n_trials = cast(int, shape.room), training.sizes.trials
        trainer = cast(BankTrainer, training.trainer).with_room(room, n_trials)
        columns = training.data, weights.astype(np.float32), tuned
        chosen = training.batch.map(choose_layout, trainer, columns)
        return cast(dict[str, np.ndarray], training.batch.get(chosen))

    def count_inputs(self, room: int, sizes: Sizes) -> int:
        n_cells = sum(len(grid.bands) * len(grid.windows) for grid in self.cells.grids)
        return n_cells * room * (room + 1) // 2

    def is_wide(self, room: int, sizes: Sizes, n_trials: int) -> bool:
        """Always. Each row takes logarithms, so none is spared for a program that more runs
        share."""
        return True

    def values_while_aligned(self, room: int, trial: tuple[int, ...]) -> int:
        """Count the products of each two channels."""
        return room**2 * trial[1]

    def refit_bytes(self, sizes: Sizes, n_trials: int, of_trainer: int) -> int:
        """Double the trainer's estimate, for float64. It has mixed the cells until they fit."""
        return 2 * of_trainer
