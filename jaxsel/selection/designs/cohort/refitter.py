"""Call a cohort's programs for a batch of runs, each in the room that its subsets need."""

import math
import threading
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import NamedTuple, TypeVar, cast
from weakref import WeakValueDictionary

import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxsel.classifiers.bank_lens import LAYOUT
from jaxsel.classifiers.bank_ridge import BankTrainer
from jaxsel.runtime.device_batch import DeviceBatch
from jaxsel.runtime.devices import is_on_cpu
from jaxsel.runtime.programs import Effort, double_precision, make_room
from jaxsel.runtime.sizing import padded
from jaxsel.search.kernel import Dataset
from jaxsel.selection.bank_start import channel_orders
from jaxsel.selection.designs.cohort.elimination import MONTAGE_SHARE, TABLE_SHARE, eliminate
from jaxsel.selection.designs.cohort.pool import (
    Cohort,
    CohortModel,
    Form,
    Learner,
    Searched,
    fit_cohort,
    standardize,
)
from jaxsel.selection.designs.cohort.layout import count_inputs, usual_alpha
from jaxsel.selection.designs.cohort.settling import settle
from jaxsel.selection.corrections import Check, Correction
from jaxsel.selection.elimination import Order, Steps, eliminated, falling, required_first
from jaxsel.selection.fits import RunWeights, Tuned
from jaxsel.selection.plan import Plan
from jaxsel.selection.runs import Batch

T = TypeVar("T")
# The least room. Up to so many, a refit takes less time than compiling it.
_FEW_FEATURES, _FEW_CHANNELS, _FEW_TRIALS = 256, 8, 512
# In a table of so few values the libraries do nearly all the work.
_FEW_VALUES = 2**15
# A refitter holds both the copy and its subjects, so their ids stay valid while it is here.
_in_use: WeakValueDictionary[Hashable, Array] = WeakValueDictionary()
_putting = threading.Lock()


class Fitted(NamedTuple):
    """Each run's subset, with its model."""

    weights: RunWeights
    tuned: Tuned
    form: Form
    model: CohortModel


class Refitter:
    def __init__(self, plan: Plan, given: Batch, batch: DeviceBatch) -> None:
        members, X = given.runs.members, _on_device(given)
        assert members is not None and members.is_left_out is not None
        self.plan, self.given, self.batch, self.members = plan, given, batch, members
        self.searched = Searched(members.searched, members.folds, members.is_left_out)
        lengths = np.array([len(subject.X) for subject in given.subjects])
        within = np.minimum(np.arange(members.folds.labels.shape[-1]), lengths[:, None] - 1)
        with double_precision():
            self.cohort = Cohort(
                cast(np.ndarray, X),
                (lengths.cumsum() - lengths)[:, None] + within,
                Learner.of(plan.classifier, plan.task.classes.tolist(), plan.task.shape.n_train),
                np.array([subject.has_own_split for subject in given.subjects]),
                given.all_sessions(len(X)),
            )
        self._all_rows = padded(int(lengths.sum()))
        is_small = self._is_table and self._all_rows * X.shape[1] <= _FEW_VALUES
        self._effort = Effort.NONE if is_small else Effort.LOW

    def cohort_for(self, form: Form) -> Cohort:
        """Only a check takes the suspects, so that runs with and without them share programs."""
        suspects = self.plan.task.suspects if form.correction.check else None
        return self.cohort._replace(suspects=suspects)

    def map(
        self, function: Callable[..., T], shared: PyTree, columns: PyTree, *static: Hashable
    ) -> T:
        """Compute in float64, and fetch the results."""
        make_room()
        with double_precision():
            results = self.batch.map(function, shared, columns, *static, effort=self._effort)
            return self.batch.get(results)

    def form(self, n_kept: int, check: Check | None = None) -> Form:
        """Leave room for so many features in a band, in steps that few programs serve."""
        shape, settings = self.plan.task.shape, self.plan.task.settings
        least = _FEW_FEATURES if shape.is_table else _FEW_CHANNELS
        room = max(2 ** (n_kept - 1).bit_length(), least)
        if room > 4 * least and n_kept <= room * 3 // 4:
            room = room * 3 // 4
        room = min(room, shape.sizes.kept)
        following, layouts = None, cast(tuple[str, ...], ())
        if settings.align is not None:
            following = self.plan.following(room)._replace(room=room)
        if shape.cells is not None:
            room = shape.room_for(n_kept).closely_kept
            layouts = self._bank_trainer(room).lens.layouts
        # With rows for all subjects, all runs share a program. A wide ridge would pay dearly.
        is_wide = shape.cells is not None or count_inputs(shape, room) > shape.n_train
        is_square = is_wide and self._all_rows > _FEW_TRIALS
        n_slots = self.members.searched.shape[1]
        return Form(
            room=room,
            n_rows=shape.n_train if is_square else self._all_rows,
            n_left_out=shape.n_folds * math.ceil(n_slots / 2)
            if settings.cv == "halves"
            else n_slots,
            imputes=bool(settings.impute),
            references_itself=self.plan.classifier.references_itself,
            correction=Correction(shape.cells, check, following),
            layouts=layouts,
            spare_bytes=0 if is_on_cpu() else self.plan.needs().working_bytes // 2,
        )

    @cached_property
    def dataset(self) -> Dataset:
        """Each run's pooled trials, for its search."""
        sizes = self.plan.task.shape.sizes
        form = self.form(sizes.kept)._replace(n_rows=sizes.trials)
        with double_precision():
            X, one_hot, owners = self.batch.map(
                standardize, self.cohort, self.searched, form, effort=self._effort
            )
        folds = self.batch.put(self.given.runs.folds.for_device())
        return Dataset(X, one_hot, folds, None if self._is_table else owners)

    def elimination_orders(self) -> tuple[Order, Order]:
        """Return the order for the control, and the one for the search's start."""
        plan, share = self.plan, TABLE_SHARE if self._is_table else MONTAGE_SHARE
        if plan.task.shape.cells is not None:
            return channel_orders(plan, self.dataset, self.batch)

        def take_steps(steps: Steps, order: Order, form: Form) -> Order:
            shared = self.cohort, steps, float(usual_alpha(plan.task.shape))
            return np.asarray(self.map(eliminate, shared, (self.searched, order), form))

        def form(n_groups: int) -> Form:
            return self.form(plan.most_features(n_groups))

        allowed = plan.allowed
        counts = falling(len(allowed.is_required), max(allowed.is_required.sum(), 1), share)
        order = required_first(allowed, self.batch.n_runs)
        return (order := eliminated(allowed, order, counts, form, take_steps)), order

    def settled(self, weights: RunWeights, tuned: Tuned, form: Form) -> Tuned:
        """Add a bank's layout and the ridge's strength, as the searched subjects choose them."""
        if not form.layouts:
            return tuned
        columns, trainer = (
            (self.dataset, weights.astype(np.float32), tuned),
            self._bank_trainer(form.room),
        )
        return tuned | cast(Tuned, self.batch.get(self.batch.map(settle, trainer, columns)))

    def fit(self, weights: RunWeights, tuned: Tuned, form: Form) -> Fitted:
        """A bank that is not `settled` gets its finest layout, and the usual strength."""
        weights = weights.astype(float)
        if LAYOUT not in tuned:
            form = form._replace(layouts=form.layouts[-1:])
        model = self.map(fit_cohort, self.cohort_for(form), (self.searched, weights, tuned), form)
        return Fitted(weights, tuned, form, model)

    def _bank_trainer(self, room: int) -> BankTrainer:
        n_trials = self.plan.task.shape.sizes.trials
        return cast(BankTrainer, self.plan.trainer).with_room(room, n_trials)

    @property
    def _is_table(self) -> bool:
        return self.plan.task.shape.is_table


def _on_device(given: Batch) -> Array:
    """Return all subjects' trials. Batches that run at the same time share one copy."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    key = device, *(id(subject.X) for subject in given.subjects)
    with _putting, double_precision():
        if (X := _in_use.get(key)) is None:
            X = _in_use[key] = jax.device_put(given.all_trials()[0])
    return X
