"""Call a cohort's programs for a batch of runs, each in the room that its subsets need."""

import math
import threading
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar, cast
from weakref import WeakValueDictionary

import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxsel.representations.base import TrainingSet
from jaxsel.representations.elimination import (
    Order,
    Steps,
    eliminated,
    falling,
    required_first,
)
from jaxsel.representations.pooling import ImportanceOf
from jaxsel.runtime.device_batch import DeviceBatch
from jaxsel.runtime.devices import is_on_cpu
from jaxsel.runtime.programs import Effort, double_precision, make_room
from jaxsel.runtime.sizing import padded
from jaxsel.search.kernel import Dataset
from jaxsel.selection.corrections import ArtifactCheck, Correction, SessionAlignment
from jaxsel.selection.designs.cohort.admission import poolable
from jaxsel.selection.designs.cohort.pool import (
    CohortModel,
    CohortTrials,
    Learner,
    RefitShape,
    Searched,
    eliminate,
    fit_cohort,
    standardize,
)
from jaxsel.selection.plan import Plan
from jaxsel.selection.runs import Batch
from jaxsel.selection.subsets import RunWeights, Tuned

T = TypeVar("T")
# Up to so many trials, a refit takes less time than compiling it.
_FEW_TRIALS = 512
# With light fits on so few values, the libraries do nearly all the work.
_FEW_VALUES = 2**15
# A refitter holds both the copy and its subjects, so their ids stay valid while it is here.
_in_use: WeakValueDictionary[Hashable, Array] = WeakValueDictionary()
_putting = threading.Lock()


class Fitted(NamedTuple):
    """Each run's subset, with its model."""

    weights: RunWeights
    tuned: Tuned
    shape: RefitShape
    model: CohortModel


class Refitter:
    """Holds all subjects' trials on the device, and trains on each run's searched subjects."""

    def __init__(self, plan: Plan, given: Batch, batch: DeviceBatch) -> None:
        members, X = given.runs.members, _on_device(given)
        assert members is not None and members.is_left_out is not None
        self.plan = plan
        self.representation = poolable(plan.representation)
        self.given = given
        self.batch = batch
        self.members = members
        self.searched = Searched(members.searched, members.folds, members.is_left_out)
        lengths = np.array([len(subject.X) for subject in given.subjects])
        within = np.minimum(np.arange(members.folds.labels.shape[-1]), lengths[:, None] - 1)
        with double_precision():
            self.cohort = CohortTrials(
                X=cast(np.ndarray, X),
                rows=(lengths.cumsum() - lengths)[:, None] + within,
                learner=Learner.of(plan.classifier, plan.task, plan.task.shape.n_train),
                has_own_split=np.array([subject.has_own_split for subject in given.subjects]),
                sessions=given.all_sessions(len(X)),
            )
        self._all_rows = padded(int(lengths.sum()))
        is_small = self.representation.has_light_fits and self._all_rows * X.shape[1] <= _FEW_VALUES
        self._effort = Effort.NONE if is_small else Effort.LOW

    def cohort_for(self, shape: RefitShape) -> CohortTrials:
        """Return the cohort for a program. Only a check takes the suspects, so that runs with and
        without them share the others."""
        suspects = self.plan.task.suspects if shape.correction.check else None
        return self.cohort._replace(suspects=suspects)

    def map(
        self, function: Callable[..., T], shared: PyTree, columns: PyTree, *static: Hashable
    ) -> T:
        """Compute in float64, and fetch the results."""
        make_room()
        with double_precision():
            results = self.batch.map(function, shared, columns, *static, effort=self._effort)
            return self.batch.get(results)

    def shape_for(self, n_kept: int, check: ArtifactCheck | None = None) -> RefitShape:
        """Return what the programs are compiled for, with so many features in a band."""
        plan, shape, settings = self.plan, self.plan.task.shape, self.plan.task.settings
        imputes = bool(settings.impute)
        space = self.representation.space_shape(n_kept, shape.sizes, plan.trainer, imputes)
        room, alignment = cast(int, space.room), None
        if settings.align is not None:
            alignment = SessionAlignment(plan.classifier.references_itself, room)
        # With rows for all subjects, all runs share a program. A wide ridge would pay dearly.
        is_wide = self.representation.is_wide(room, shape.sizes, shape.n_train)
        n_left_out = n_slots = self.members.searched.shape[1]
        if settings.cv == "halves":
            n_left_out = shape.n_folds * math.ceil(n_slots / 2)
        return RefitShape(
            representation=self.representation,
            space=space,
            n_rows=shape.n_train if is_wide and self._all_rows > _FEW_TRIALS else self._all_rows,
            n_left_out=n_left_out,
            correction=Correction(self.representation, check, alignment),
            spare_bytes=0 if is_on_cpu() else plan.needs().working_bytes // 2,
        )

    def pooled_for_search(self) -> Dataset:
        """Return each run's pooled trials, with each subject scaled on its own."""
        sizes = self.plan.task.shape.sizes
        shape = self._searched_shape(sizes.kept)._replace(n_rows=sizes.trials)
        with double_precision():
            X, one_hot, owners = self.batch.map(
                standardize, self.cohort_for(shape), self.searched, shape, effort=self._effort
            )
        folds = self.batch.put(self.given.runs.folds.for_device())
        is_aligned_later = self.representation.aligns_each_subset
        return Dataset(X, one_hot, folds, owners if is_aligned_later else None)

    def elimination_order(self, training: TrainingSet) -> Order:
        """Order each run's groups by recursive elimination."""
        genomes = [stage.genome for stage in self.plan.stages]
        return self.representation.eliminate(training, genomes, self._by_ridge)

    def fit(self, weights: RunWeights, tuned: Tuned, shape: RefitShape) -> Fitted:
        """Train each run's subset on its searched subjects."""
        weights = weights.astype(float)
        columns = self.searched, weights, tuned
        model = self.map(fit_cohort, self.cohort_for(shape), columns, shape)
        return Fitted(weights, tuned, shape, model)

    def _searched_shape(self, n_kept: int) -> RefitShape:
        """Return the shape in which a search sees the trials: without the artifacts it avoids."""
        return self.shape_for(n_kept, None if self.plan.task.avoided is None else "without")

    def _by_ridge(self, importance_of: ImportanceOf, share: float) -> Order:
        plan, allowed = self.plan, self.plan.allowed
        alpha = float(self.representation.usual_alpha(plan.task.shape.n_train))

        def take_steps(steps: Steps, order: Order, shape: RefitShape) -> Order:
            shared, columns = (self.cohort_for(shape), steps, alpha), (self.searched, order)
            return np.asarray(self.map(eliminate, shared, columns, shape, importance_of))

        def shape_for(n_groups: int) -> RefitShape:
            return self._searched_shape(plan.most_features(n_groups))

        counts = falling(allowed.n_usable, max(allowed.is_required.sum(), 1), share)
        order = required_first(allowed, self.batch.n_runs)
        return eliminated(allowed, order, counts, shape_for, take_steps)


def _on_device(given: Batch) -> Array:
    """Return all subjects' trials. Batches that run at the same time share one copy."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    key = device, *(id(subject.X) for subject in given.subjects)
    with _putting, double_precision():
        if (X := _in_use.get(key)) is None:
            X = _in_use[key] = jax.device_put(given.all_trials()[0])
    return X
