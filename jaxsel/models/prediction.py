"""Apply a saved model to new trials, or calibrate a cohort's model with them."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxsel.base.checks import InputError, listed, located
from jaxsel.data.tables.table import name_key
from jaxsel.models.calibration import fitted_to
from jaxsel.models.levels import median
from jaxsel.models.new_trials import NewTrials, Request, read_trials
from jaxsel.models.screening import one_class_note, unfit
from jaxsel.models.trained import TrainedModel
from jaxsel.stats.balance import are_unequal

_MOST_BETWEEN_FILES = 3


def predict_file(model: TrainedModel, path: Path, request: Request) -> tuple[pd.DataFrame, str]:
    """Predict a file's trials. Return a row for each, and a line that sums them up."""
    trials = read_trials(model, path, request)
    with located(path):
        predicted, chances = _by_session(model, trials)
    classes, labels = list(map(str, model.classes)), _spelled_as_in(model, trials)
    table = pd.DataFrame(
        {
            "file": str(path),
            "trial": 1 + (np.arange(len(predicted)) if trials.rows is None else trials.rows),
            "onset": trials.onsets,
            "predicted": predicted,
            "label": labels or None,
        }
    )
    if chances is not None:
        table[[f"p_{name}" for name in model.classes]] = chances.round(6)

    parts = [f"{path}: {len(table)} trials"]
    is_new = ~model.has_seen(trials.X)
    is_scored = is_new & table.label.isin(classes)
    if is_scored.any():
        is_right = (table.predicted == table.label)[is_scored]
        parts.append(f"{is_right.sum()} of {len(is_right)} right ({is_right.mean():.1%})")
        by_class = is_right.groupby(table.label[is_scored])
        if are_unequal(by_class.size().to_numpy()):
            parts.append(
                f"the classes are unequal, and balanced accuracy is {by_class.mean().mean():.1%}"
            )
    if set(labels) != set(predicted):
        parts += [f"warning: {note}" for note in one_class_note(predicted)]
    if not is_new.all():
        parts.append(f"{np.sum(~is_new)} equal training trials, and are not scored")
    if strange := sorted(set(labels) - set(classes) - {""}):
        parts.append(f"not scored, as no class of the model: {listed(strange, 4)}")
    if model.prior is not None and "calibration" not in model.origin:
        parts.append("warning: this cohort's model fits nobody yet; run `jaxsel calibrate` first")
    return table, "; ".join([*parts, *trials.notes])


def _by_session(model: TrainedModel, trials: NewTrials) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the classes and their chances. A model that follows sessions begins each anew."""
    rows = [np.arange(len(trials.X))]
    if model.follows_sessions and trials.sessions is not None:
        rows = [np.flatnonzero(trials.sessions == name) for name in pd.unique(trials.sessions)]
    parts, order = [trials.X[own] for own in rows], np.concatenate(rows).argsort()
    predicted = np.concatenate([model.predictor.labels(X) for X in parts])[order]
    chances = [found for X in parts if (found := model.predictor.chances(X)) is not None]
    names = np.array(model.classes).astype(str)[predicted]
    return names, np.concatenate(chances)[order] if chances else None


def calibrate_with(
    model: TrainedModel, paths: Sequence[Path], request: Request, uses_labels: bool
) -> tuple[TrainedModel, list[str]]:
    """Return the model of the person whose files these are, and a line on each file."""
    classes, parts, lines = {str(name): name for name in model.classes}, [], []
    labels: list[object] = []
    for path in paths:
        parts.append(trials := read_trials(model, path, request, is_one_person=True))
        given = (_spelled_as_in(model, trials) if uses_labels else []) or [""] * len(trials.X)
        if strange := sorted(set(given) - set(classes) - {""}):
            raise InputError(
                f"{path}: the labels hold {listed(strange, 4)}, but the model's classes are "
                f"{listed(classes)}; to do without them, give --no-labels"
            )
        labels += map(classes.get, given)
        said = f"{path}: {len(given)} trials, {sum(map(bool, given)) or 'none'} with a label"
        is_known = model.prior is not None and "calibration" not in model.origin
        if n_known := is_known and model.has_seen(trials.X).sum():
            said += f"; warning: {n_known} of them are the cohort's own"
        lines.append("; ".join([said, *trials.notes]))
    with located(listed(paths, 3)):
        if not request.as_is:
            _check_one_unit(model, parts)
        X, values = (
            np.concatenate(each) for each in zip(*((t.X, t.values) for t in parts), strict=True)
        )
        own = fitted_to(model, X, values, np.array(labels, object))
    person = {"subject": request.subject or paths[0].name.partition(".")[0], **parts[0].person}
    return dataclasses.replace(own, origin=own.origin | person), lines


def _check_one_unit(model: TrainedModel, parts: Sequence[NewTrials]) -> None:
    """Refuse files whose gains differ much, since a calibration learns one scale. Files of a class
    each may differ a little."""
    sizes = np.array([median(model.screen.shifts(each.values).of_features) for each in parts])
    sizes = sizes[np.isfinite(sizes)]
    if sizes.size and (ratio := np.exp(np.ptp(sizes))) > _MOST_BETWEEN_FILES:
        raise unfit(
            f"one file's signals are {ratio:.3g} times another's, as with another gain or unit; "
            "calibrate with files of one"
        )


def _spelled_as_in(model: TrainedModel, trials: NewTrials) -> list[str]:
    classes = {name_key(str(name)): str(name) for name in model.classes}
    return [classes.get(name_key(label), label) for label in trials.labels or ()]
