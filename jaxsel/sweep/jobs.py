"""One run, from its trials to a record of plain values that can be saved or sent."""

import base64
import copy
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from jaxsel.evaluation.choice import Choice
from jaxsel.evaluation.inputs import Trials
from jaxsel.evaluation.model_file import can_be_saved, model_bytes
from jaxsel.evaluation.nested import OuterFold, fitting, score_fold
from jaxsel.evaluation.presets import criterion_of
from jaxsel.search.sizing import Split
from jaxsel.search.work import Work
from jaxsel.selector import Selector

Record: TypeAlias = dict[str, Any]
_HISTORY_POINTS = 50


class Job(NamedTuple):
    selector: Selector
    trials: Trials
    split: Split | None  # without one, it searches on all trials and keeps the model
    choice: Choice | None = None  # made on other subjects, in the place of a search

    @property
    def training_trials(self) -> Trials:
        return self.trials if self.split is None else self.trials.take(self.split[0])


def perform(job: Job) -> Work[Record]:
    if job.split is None:
        selector = copy.copy(job.selector)
        yield from fitting(selector, job.trials, job.choice)
        record = _of_final(selector)
    else:
        fold = OuterFold(0, job.selector, job.split, job.choice)
        scores, selector = yield from score_fold(fold, job.trials)
        del scores["weights"]
        record = {"scores": {name: np.asarray(value).tolist() for name, value in scores.items()}}
    fitted = selector.classes_, selector.weights_, selector.best_params_, selector.history_
    return record | subset_record(*fitted)


def subset_record(
    classes: Shaped[np.ndarray, " classes"],
    weights: Float[np.ndarray, " features"],
    params: dict[str, float],
    history: pd.DataFrame,
) -> Record:
    kept = np.flatnonzero(weights)
    return {
        "classes": classes.tolist(),
        "kept": kept.tolist(),
        "weights": weights[kept].tolist(),
        "params": params,
        "history": _thinned(history),
    }


def front_record(front: pd.DataFrame, criterion: str) -> Record:
    plain = {"criterion": front.get("criterion", criterion)}
    plain["features"] = front.features.map(np.ndarray.tolist)
    return front.drop(columns=["weights", "cost"]).assign(**plain).to_dict("list")


def learned_chances(generation: Mapping[str, float]) -> list[float]:
    """Of each scale factor, from a row of a history."""
    return [value for name, value in generation.items() if name.startswith("scale_probability")]


def _of_final(selector: Selector) -> Record:
    trained = selector._trained()
    return {
        "front": front_record(selector.front_, criterion_of(selector)),
        "n_components": None if trained.predictor.projection is None else selector.n_selected_,
        "n_unconverged": int(selector.n_unconverged_),
        "model": base64.b64encode(model_bytes(trained)).decode() if can_be_saved(trained) else None,
    }


def _thinned(history: pd.DataFrame) -> dict[str, Any]:
    """The course of the search at a few generations, and the last state of all that adapts."""
    names, values = history.columns.tolist(), history.to_numpy(float)
    rows = np.unique(np.linspace(0, len(values) - 1, _HISTORY_POINTS).round().astype(int))
    course = [name for name in ("evaluations", "best_cost", "best_size") if name in names]
    # The last of several sizes may have needed no search.
    last = history.ffill().to_numpy(float)[-1] if np.isnan(values[-1]).any() else values[-1]
    return {name: values[rows, names.index(name)].round(6).tolist() for name in course} | {
        "last": dict(zip(names, last.round(6).tolist(), strict=True))
    }
