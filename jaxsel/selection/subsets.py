"""A subset for each run of a batch, with how it was found, and the choice among sizes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from jaxsel.base.columns import RUN, Columns, by_run, joined, repeated, take
from jaxsel.search.driver import GENERATION
from jaxsel.search.hyperparameters import Hyperparameter
from jaxsel.search.kernel import AnyValues
from jaxsel.search.own_criteria import with_faults
from jaxsel.selection.plan import Plan, Stage
from jaxsel.selection.results import SETTING
from jaxsel.selection.sizes import (
    front_points,
    hypervolume,
    is_new_size,
    smallest_good_enough,
    standard_error,
)
from jaxsel.transforms.projection import Projection

RunWeights: TypeAlias = Float[np.ndarray, "runs features"]
Tuned: TypeAlias = dict[str, Float[np.ndarray, " runs"]]  # the searched hyperparameters

DIVERGED = "no candidate had a finite score: the classifier diverged on all of them"


class Subsets(NamedTuple):
    """One subset for each run, as a search returns it."""

    weights: RunWeights
    tuned: Tuned
    size: Int[np.ndarray, " runs"]
    most_features: int  # in a band, whatever the trials
    score: Float[np.ndarray, " runs"]  # by the criterion
    cost: Float[np.ndarray, " runs"]
    n_evaluations: Int[np.ndarray, " runs"]
    n_unconverged: Int[np.ndarray, " runs"]
    stop_reason: Shaped[np.ndarray, " runs"]
    cause: Shaped[np.ndarray, " runs"]  # of a failure
    history: Columns
    front: Columns  # the best of each size that was seen, for runs that keep a model
    hypervolume: Float[np.ndarray, " runs"]  # of all that was seen
    is_scored: bool = True  # If not, `score` and `cost` are still unknown.
    projection: Projection | None = None  # of a lone run, onto `size` components
    # Makes the same choice from one inner fold's training trials, if it used no validation.
    in_fold: Callable[[int], "Subsets"] | None = None
    start: RunWeights | None = None  # the subset before any search or descent, if there was one
    gates: RunWeights | None = None  # that a descent has learned, as shares of the widest

    def as_columns(self, plan: Plan) -> Columns:
        """Return the table `runs` of the results."""
        names = "weights", "size", "n_evaluations", "n_unconverged", "stop_reason", "cause"
        columns = {name: getattr(self, name) for name in (*names, "hypervolume")}
        if self.gates is not None:
            columns["gates"] = self.gates.astype(np.float16)
        n_components = np.zeros_like(self.size) if self.projection is None else self.size
        return columns | _as_settings(plan.tuned, self.tuned) | {"n_components": n_components}

    def as_front(self, plan: Plan) -> Columns:
        """Return a front that holds only these subsets."""
        columns = {name: getattr(self, name) for name in ("size", "score", "cost", "weights")}
        return {RUN: np.arange(len(self.size))} | columns | _as_settings(plan.tuned, self.tuned)


class BestOfSizes(NamedTuple):
    """The best candidate that each run's search has seen at each size. The sizes ascend."""

    size: Int[AnyValues, "*runs sizes"]
    changes: Int[AnyValues, "*runs sizes"]  # from the start
    cost: Float[AnyValues, "*runs sizes"]  # inf where none was seen
    weights: Shaped[AnyValues, "*runs sizes features"]
    tuned: dict[str, Float[Array, "*runs sizes"]]


class Validated(NamedTuple):
    """The scores of each run's subset on its inner folds."""

    accuracy: Float[np.ndarray, "runs folds"]  # balanced where the classes are weighted
    score: Float[np.ndarray, "runs folds"]  # by the criterion, where the plan `needs_criterion`
    n_unconverged: Int[np.ndarray, " runs"]


class Choices(NamedTuple):
    """The subset that each run has chosen, and the others that it compared."""

    chosen: Subsets  # with the front, the history and the counts of all sizes
    by_size: Sequence[Subsets]  # empty unless sizes were compared
    places: Int[np.ndarray, " runs"]  # of the chosen size
    accuracy: Float[np.ndarray, "runs sizes"]  # on the inner folds

    @property
    def search_score(self) -> Float[np.ndarray, " runs"]:
        return self.accuracy[np.arange(len(self.places)), self.places]


def best_among(
    plan: Plan, stage: Stage, rows: BestOfSizes, cause: np.ndarray, **counts: Any
) -> list[Subsets]:
    """Return each run's candidate of least cost, or the points of its front. The `counts` are the
    further fields of `Subsets` that only the search knows."""
    genome, objective = stage.genome, stage.objective
    size, changes, cost = (np.asarray(part) for part in (rows.size, rows.changes, rows.cost))
    score = objective.score_of(cost, size, changes)

    def columns(*places: np.ndarray) -> tuple[dict[str, Any], Tuned]:
        found = {"size": size[places].astype(int), "score": score[places]}
        found |= {
            "cost": cost[places].astype(float),
            "weights": np.asarray(rows.weights[places], float),
        }
        return found, {name: np.asarray(values[places]) for name, values in rows.tuned.items()}

    front = {}
    if plan.task.keeps_model and not plan.compares_sizes:
        places = np.isfinite(cost).nonzero()
        seen, tuned = columns(*places)
        front = {RUN: places[0]} | seen | _as_settings(plan.tuned, tuned)
    cause = np.where(np.isfinite(cost).any(axis=1) | (cause != ""), cause, DIVERGED).astype(object)
    of_search: dict[str, Any] = counts | {
        "most_features": plan.most_features(genome.n_required + int(np.asarray(genome.max_on))),
        "cause": with_faults(cause, plan.criterion, score.max(axis=1)),
        "front": front,
        "hypervolume": hypervolume(size / len(plan.allowed.is_required), score),
    }
    # Among equal costs the smallest wins.
    points = front_points(cost).T if plan.has_front else [cost.argmin(axis=1)]
    chosen = (columns(np.arange(len(cost)), places) for places in points)
    return [Subsets(**own, tuned=tuned, **of_search) for own, tuned in chosen]


def only_candidate(plan: Plan, stage: Stage, n_runs: int) -> Subsets:
    """Return the one subset that a stage's constraints leave."""
    size, weights = stage.genome.only_candidate()
    return unsearched(plan, np.tile(weights, (n_runs, 1)), size, "evaluations")


def unsearched(plan: Plan, weights: RunWeights, size: int, stop_reason: str) -> Subsets:
    """Describe subsets that took no search, and have no score yet."""
    n_runs = len(weights)
    unknown = np.full(n_runs, np.nan)
    ones = np.ones(n_runs, int)
    sizes = np.full(n_runs, size)
    history = {"evaluations": ones, "best_cost": unknown, "best_size": sizes, GENERATION: ones - 1}
    return Subsets(
        weights=weights.astype(float),
        tuned={},
        size=sizes,
        most_features=plan.most_features(size),
        score=unknown,
        cost=unknown,
        n_evaluations=ones,
        n_unconverged=ones - 1,
        stop_reason=repeated(stop_reason, n_runs),
        cause=repeated("", n_runs),
        history={RUN: np.arange(n_runs)} | history,
        front={},
        hypervolume=unknown,
        is_scored=False,
    )


def choose_size(plan: Plan, found: Sequence[Subsets], scores: Sequence[Validated]) -> Choices:
    """Choose the smallest size whose cost is within one standard error of the lowest, given each
    size's scores on the inner folds."""
    by_size = [with_scores(plan, *pair) for pair in zip(found, scores, strict=True)]
    accuracy = np.column_stack([validated.accuracy.mean(axis=1) for validated in scores])
    if not plan.compares_sizes:
        (only,) = by_size
        return only_choice(only._replace(front=only.front or only.as_front(plan)), accuracy)
    costs = np.column_stack([subsets.cost for subsets in by_size])
    errors = np.column_stack([standard_error(validated.score) for validated in scores])
    best = np.where(np.isnan(costs), np.inf, costs).argmin(axis=1, keepdims=True)
    places = smallest_good_enough(costs, np.take_along_axis(errors, best, axis=1))
    chosen = among_sizes(plan, by_size, places, standard_error=errors, accuracy=accuracy)
    return Choices(chosen, by_size, places, accuracy)


def only_choice(subsets: Subsets, accuracy: Float[np.ndarray, "runs 1"]) -> Choices:
    """Return the choice of runs that compare no sizes."""
    return Choices(subsets, (), np.zeros(len(accuracy), int), accuracy)


def with_scores(plan: Plan, subsets: Subsets, validated: Validated) -> Subsets:
    """Give subsets that no search has scored their score, and note the faults of a criterion."""
    cause = with_faults(subsets.cause, plan.criterion, validated.score.max(axis=1))
    if subsets.is_scored:
        return subsets._replace(cause=cause)
    score = validated.score.mean(axis=1)
    return subsets._replace(
        score=score,
        cost=plan.cost_of(score, subsets.size),
        n_unconverged=subsets.n_unconverged + validated.n_unconverged,
        cause=cause,
        history=subsets.history | {"best_cost": 1 - score},
        is_scored=True,
    )


def among_sizes(
    plan: Plan,
    by_size: Sequence[Subsets],
    places: Int[np.ndarray, " runs"],
    **columns: np.ndarray,
) -> Subsets:
    """Return the subset at each run's place, with the front, the history and the counts of all.
    The `columns`, of runs by sizes, are added to the front."""
    runs = np.arange(len(places))

    def picked(*of_sizes: np.ndarray) -> np.ndarray:
        return np.stack(of_sizes)[places, runs]

    columns["chosen"] = np.arange(len(by_size)) == places[:, None]
    front = by_run(joined([subsets.as_front(plan) for subsets in by_size]))
    front |= {name: column.ravel() for name, column in columns.items()}
    sizes = front["size"].reshape(len(runs), -1)
    names = "weights", "tuned", "size", "score", "cost", "stop_reason"
    starts = [one.weights if one.start is None else one.start for one in by_size]
    chosen = by_size[0]._replace(
        **{name: jax.tree.map(picked, *[getattr(one, name) for one in by_size]) for name in names},
        most_features=max(subsets.most_features for subsets in by_size),
        cause=np.max([subsets.cause for subsets in by_size], axis=0),
        front=take(front, is_new_size(sizes).ravel()),
        start=None if all(one.start is None for one in by_size) else picked(*starts),
    )
    if plan.has_front:  # One search found them all.
        return chosen

    spent, histories = np.zeros(len(runs), int), []
    for subsets in by_size:
        owners = subsets.history[RUN]
        evaluations = subsets.history["evaluations"] + spent[owners]
        histories.append(
            subsets.history | {"evaluations": evaluations, "size": subsets.size[owners]}
        )
        spent = spent + subsets.n_evaluations
    scores = np.column_stack([subsets.score for subsets in by_size])
    return chosen._replace(
        n_evaluations=spent,
        n_unconverged=np.sum([subsets.n_unconverged for subsets in by_size], axis=0),
        history=by_run(joined(histories)),
        hypervolume=hypervolume(sizes / len(plan.allowed.is_required), scores),
    )


def _as_settings(settings: Sequence[Hyperparameter], tuned: Tuned) -> Columns:
    return {
        SETTING + setting.name: setting.as_settings(tuned[setting.name]) for setting in settings
    }
