"""A subset for each run of a batch, with how it was found."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxsel.base.columns import RUN, Columns, by_run, joined, repeated, take
from jaxsel.runtime.device_batch import DeviceBatch
from jaxsel.search.driver import GENERATION, Outcomes
from jaxsel.search.front import Front
from jaxsel.search.genome import Genome
from jaxsel.search.hyperparameters import Hyperparameter
from jaxsel.search.kernel import AnyValues
from jaxsel.search.objective import Problem, optimizer_effort
from jaxsel.search.own_criteria import with_faults
from jaxsel.selection.early_stop import NO_GAIN
from jaxsel.selection.fits import RunWeights, Tuned
from jaxsel.selection.sizes import front_points, hypervolume, is_new_size
from jaxsel.selection.plan import Plan
from jaxsel.selection.results import SETTING
from jaxsel.selection.searches import SizeSearch
from jaxsel.selection.swapping import local_optima

DIVERGED = "no candidate had a finite score: the classifier diverged on all of them"


class Subsets(NamedTuple):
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

    def as_columns(self, plan: Plan) -> Columns:
        """Return the table `runs` of the results."""
        names = "weights", "size", "n_evaluations", "n_unconverged", "stop_reason", "cause"
        columns = {name: getattr(self, name) for name in (*names, "hypervolume")}
        return columns | _as_settings(plan.tuned, self.tuned)

    def as_front(self, plan: Plan) -> Columns:
        """Return a front that holds only these subsets."""
        columns = {name: getattr(self, name) for name in ("size", "score", "cost", "weights")}
        return {RUN: np.arange(len(self.size))} | columns | _as_settings(plan.tuned, self.tuned)

    def scored(self, score: Float[np.ndarray, " runs"]) -> "Subsets":
        """Give subsets that no search has scored their score."""
        cost, history = 1 - score, {"best_cost": 1 - score}
        return self._replace(score=score, cost=cost, history=self.history | history)


class _Decoded(NamedTuple):
    size: Int[AnyValues, "*runs rows"]
    changes: Int[AnyValues, "*runs rows"]
    cost: Float[AnyValues, "*runs rows"]
    weights: Shaped[AnyValues, "*runs rows features"]
    tuned: dict[str, Float[Array, "*runs rows"]]


def best_found(
    plan: Plan,
    stage: SizeSearch,
    outcomes: Outcomes,
    start: Bool[np.ndarray, "runs free"] | None,
    batch: DeviceBatch,
) -> list[Subsets]:
    """Return each run's candidate of least cost, or the points of its front."""
    columns = outcomes.state.front, start
    rows = batch.get(
        batch.map(_decode, stage.genome, columns, effort=optimizer_effort(stage.search))
    )
    gave_up = (outcomes.stop_reason == "patience") & (stage.objective.margin is not None)
    return _found(
        plan,
        stage,
        rows,
        n_evaluations=outcomes.n_evaluations,
        n_unconverged=outcomes.n_unconverged,
        stop_reason=np.where(gave_up, NO_GAIN, outcomes.stop_reason),
        cause=outcomes.cause,
        history=outcomes.history,
    )


def swapped(plan: Plan, stage: SizeSearch, problems: Problem, batch: DeviceBatch) -> Subsets:
    """Return where each run's local search ends."""
    ends = local_optima(stage, problems, batch)
    weights = ends.is_on[:, :, np.minimum(stage.genome.group_of_feature, ends.is_on.shape[2] - 1)]
    rows = _Decoded(ends.is_on.sum(axis=2), ends.changes, ends.costs, weights, {})
    (found,) = _found(
        plan,
        stage,
        rows,
        n_evaluations=ends.n_evaluations,
        n_unconverged=0 * ends.n_evaluations,
        stop_reason=ends.stop_reason,
        cause=repeated("", batch.n_runs),
        history=ends.history,
    )
    return found


def _found(
    plan: Plan, stage: SizeSearch, rows: _Decoded, cause: np.ndarray, **counts: Any
) -> list[Subsets]:
    """Choose among each run's best candidates of all sizes, which ascend."""
    genome, objective = stage.genome, stage.objective
    size, changes, cost = (np.asarray(part) for part in (rows.size, rows.changes, rows.cost))
    score, runs = objective.score_of(cost, size, changes), np.arange(len(cost))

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
    chosen = (columns(runs, places) for places in points)
    return [Subsets(**own, tuned=tuned, **of_search) for own, tuned in chosen]


def unsearched(plan: Plan, weights: RunWeights, size: int, stop_reason: str) -> Subsets:
    """Describe subsets that took no search, and have no score yet."""
    n_runs = len(weights)
    unknown, ones, sizes = np.full(n_runs, np.nan), np.ones(n_runs, int), np.full(n_runs, size)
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
    chosen = by_size[0]._replace(
        **{name: jax.tree.map(picked, *[getattr(one, name) for one in by_size]) for name in names},
        most_features=max(subsets.most_features for subsets in by_size),
        cause=np.max([subsets.cause for subsets in by_size], axis=0),
        front=take(front, is_new_size(sizes).ravel()),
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


def _decode(genome: Genome, run: tuple[Front, Bool[Array, " free"] | None]) -> _Decoded:
    (genes, costs), start = run
    genome = genome if start is None else genome.starting_from(start)
    sizes = genome.sizes(genes)
    changes = jnp.zeros_like(sizes) if genome.start is None else genome.changes(genes)
    return _Decoded(sizes, changes, costs, genome.weights(genes), genome.settings(genes))


def _as_settings(settings: Sequence[Hyperparameter], tuned: Tuned) -> Columns:
    return {
        SETTING + setting.name: setting.as_settings(tuned[setting.name]) for setting in settings
    }
