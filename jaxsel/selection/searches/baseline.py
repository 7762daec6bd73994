"""The baselines as searches. They score no candidate, so their search score is that of the whole
procedure, repeated inside each inner fold."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Generic, TypeVar

import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxsel.base.checks import InputError
from jaxsel.baselines import PCA, Baseline, Filter, KBest, NoSelection, best_by_f_score
from jaxsel.classifiers.base import OneHot, Weights
from jaxsel.representations.base import Representation, Start
from jaxsel.search.constraints import Allowed
from jaxsel.selection.plan import Plan
from jaxsel.selection.presets import Preferences
from jaxsel.selection.searches.base import Search, SearchProblem
from jaxsel.selection.sizes import is_automatic
from jaxsel.selection.subsets import Subsets, unsearched

AnyBaseline = TypeVar("AnyBaseline", bound=Baseline)


@dataclass(frozen=True)
class _BaselineSearch(Search, Generic[AnyBaseline]):
    baseline: AnyBaseline

    @property
    def name(self) -> str:
        return type(self.baseline).__name__

    @property
    def preferences(self) -> Preferences:
        return Preferences(chooses_features=isinstance(self.baseline, KBest))

    def planned(self, plan: Plan) -> Plan:
        representation, sizes = plan.representation, plan.task.settings.sizes
        if representation.keeps_all and not isinstance(self.baseline, NoSelection):
            raise InputError(
                f"{self.name} reduces a table, so it cannot take {representation.noun}; use an "
                "optimizer or none"
            )
        self.baseline.check(plan.task.shape.n_train)
        if self.baseline == KBest():
            return super().planned(plan)
        if sizes is not None and not is_automatic(sizes):
            raise InputError(f"{self.baseline} has one size of its own, so it cannot try others")
        return super().planned(plan)._replace(sizes=None)

    def run(self, problem: SearchProblem, starts: Sequence[Start | None]) -> list[Subsets]:
        plan, found = problem.plan, []
        limits: Sequence[int | None] = plan.sizes or (plan.allowed.largest,)
        for largest in limits:
            reduce = partial(self._reduced, problem, plan.allowed._replace(largest=largest))
            found.append(reduce(None)._replace(in_fold=reduce))
        return found

    @abstractmethod
    def _reduced(self, problem: SearchProblem, allowed: Allowed, fold: int | None) -> Subsets:
        """Reduce the features by all training trials, or by those of one inner fold."""


@dataclass(frozen=True)
class FilterSearch(_BaselineSearch[Filter]):
    """Keeps each run's groups with the highest F scores."""

    def _reduced(self, problem: SearchProblem, allowed: Allowed, fold: int | None) -> Subsets:
        plan, batch, count = problem.plan, problem.batch, self.baseline.count(allowed)
        if count == len(allowed.is_required):
            return unsearched(plan, np.ones((batch.n_runs, len(allowed.groups))), count, "baseline")
        data = problem.data
        one_hot, sample_weight, trained = batch.get(
            (data.one_hot, data.sample_weight, data.folds.train)
        )
        if sample_weight is not None:
            one_hot = one_hot * sample_weight[:, :, None]
        if fold is not None:
            one_hot = one_hot * (trained[:, fold, :, None] > 0)
        rule = allowed.groups.astype(np.int32), allowed.is_required, np.int32(count)
        static = plan.representation, bool(plan.task.settings.balanced), plan.task.has_target
        weights = batch.map(_filter, rule, (data.X, one_hot), *static)
        return unsearched(plan, np.asarray(batch.get(weights)), count, "baseline")


@dataclass(frozen=True)
class ProjectionSearch(_BaselineSearch[PCA]):
    """Lets scikit-learn find the principal components of a lone run's features."""

    uses_host: ClassVar[bool] = True

    def planned(self, plan: Plan) -> Plan:
        plan, representation = super().planned(plan), plan.representation
        if not representation.has_plain_columns:
            raise InputError(
                f"{self.name} mixes the columns of a table, so it cannot take {representation.noun}"
            )
        if plan.task.shape.has_sample_weight:
            raise InputError(f"{self.name} counts all trials alike, so it takes no sample_weight")
        return plan

    def _reduced(self, problem: SearchProblem, allowed: Allowed, fold: int | None) -> Subsets:
        assert problem.on_host is not None
        X = problem.on_host
        if fold is not None:
            counts = problem.batch.get(problem.data.folds.train)[0, fold]
            X = X[np.arange(len(counts)).repeat(np.asarray(counts, int))]
        projection = self.baseline.fit(X, allowed)
        found = unsearched(
            problem.plan, np.ones((1, X.shape[1])), len(projection.offset), "baseline"
        )
        return found._replace(projection=projection)


def _filter(
    rule: PyTree,
    trials: tuple[Float[Array, "trials features ..."], OneHot],
    representation: Representation,
    is_balanced: bool,
    has_target: bool,
) -> Weights:
    X, one_hot = trials
    return best_by_f_score(rule, (representation.as_table(X), one_hot), is_balanced, has_target)  # type: ignore[arg-type]
