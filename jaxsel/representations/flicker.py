"""A bank's narrow bands, as the classifiers of flickering lights take them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsel.base.checks import InputError
from jaxsel.classifiers.base import Classifier, Sizes, Trainer
from jaxsel.classifiers.flicker import CCA
from jaxsel.classifiers.flicker_fit import FlickerTrainer
from jaxsel.data.bank import SSVEP
from jaxsel.representations.bank_trials import BankTrials
from jaxsel.representations.base import Start, TrainingSet
from jaxsel.representations.elimination import start_of
from jaxsel.search.constraints import Allowed
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import Dataset, subjects_sum

# By default a search takes at most about so many multiplications.
_MOST_WORK = 3e10
_MOST_CHANNELS = 16


@dataclass(frozen=True)
class FlickerRepresentation(BankTrials):
    """A bank with narrow bands. A search chooses channels, and starts from those that follow the
    lights most."""

    name: ClassVar[str] = "flicker"
    can_share_start: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not self.cells.has(SSVEP):
            raise InputError(
                'cca and trca need narrow bands: add "ssvep" to the recipe\'s bank.kinds'
            )

    def bound(self, classifier: Classifier, n_pooled: int = 1) -> Classifier:
        return cast(CCA, classifier).on(self.cells)

    def automatic_sizes(
        self, sizes: list[int], allowed: Allowed, classifier: Classifier
    ) -> list[int]:
        """Keep the small montages, since canonical correlation overfits a trial with more."""
        fewest = 2 if self.cells.has_cap_reference else 1
        return [size for size in sizes if fewest <= size <= _MOST_CHANNELS] or sizes[:1]

    def affordable_evaluations(self, trainer: Trainer, n_trials: int, n_folds: int) -> int:
        return int(_MOST_WORK / (n_folds * cast(FlickerTrainer, trainer).work(n_trials)))

    def search_trainer(self, trainer: Trainer, genome: Genome, room: Sizes) -> Trainer:
        return trainer.sized(room)

    def has_start(self, genome: Genome) -> bool:
        return genome.encoding.n_items > 0

    def starts(self, training: TrainingSet, genomes: Sequence[Genome]) -> list[Start]:
        batch, allowed = training.batch, training.allowed
        columns = training.data, training.n_subjects
        responses = np.asarray(batch.get(batch.map(_responses, training.trainer, columns)))
        by_group = responses @ (allowed.groups[:, None] == np.arange(len(allowed.is_required)))
        by_group = np.where(allowed.is_barred, -np.inf, np.nan_to_num(by_group))
        order = np.argsort(np.where(allowed.is_required, -np.inf, -by_group), kind="stable")
        return [start_of(genome, order, allowed) for genome in genomes]


def _responses(
    trainer: FlickerTrainer, run: tuple[Dataset, Array | None]
) -> Float[Array, " channels"]:
    def of_subject(data: Dataset) -> Array:
        one_hot = jnp.asarray(data.one_hot)
        return trainer.responses(jnp.asarray(data.X), one_hot, one_hot.sum(axis=1))

    return subjects_sum(of_subject, *run)
