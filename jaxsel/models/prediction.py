"""Apply a saved model to new trials, or calibrate a cohort's model with them."""

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxsel.base.checks import InputError, listed, located
from jaxsel.data.signals.recording import Recording
from jaxsel.data.store import is_store, opened
from jaxsel.data.tables.cells import is_missing
from jaxsel.data.tables.continuous import as_numbers
from jaxsel.data.tables.table import name_key
from jaxsel.models.calibration import fitted_to
from jaxsel.models.levels import median
from jaxsel.models.new_files import NewFile, new_files
from jaxsel.models.new_recordings import recipe_of
from jaxsel.models.new_trials import NewTrials, Request, read_content, read_trials
from jaxsel.models.screening import one_class_note, unfit
from jaxsel.models.sliding import slide
from jaxsel.models.trained import TrainedModel
from jaxsel.models.verdicts import verdict_on
from jaxsel.stats.balance import are_unequal

_MOST_BETWEEN_FILES = 3


def predict_files(
    model: TrainedModel, paths: Sequence[Path], request: Request
) -> tuple[pd.DataFrame, list[str]]:
    """Predict the files' trials. Return a row for each, and lines that sum them up."""
    is_of_people = model.origin.get("is_of_people") or model.origin.get("label_is_listed")
    parts = []
    for file in new_files(paths, recipe_of(model)):
        subjects: Iterable[str | None] = [request.subject]
        if is_of_people and request.subject is None and is_store(file.source.path):
            with opened(file.source.path) as store:
                subjects = list(store)
        predict = _predicted if request.every is None else _slid
        parts += [predict(model, file, request._replace(subject=name)) for name in subjects]
    table = pd.concat([table for table, _ in parts], ignore_index=True)
    lines = [line for _, line in parts]
    return (
        _with_verdicts(model, table, lines)
        if is_of_people
        else (table.drop(columns="person"), lines)
    )


def _predicted(model: TrainedModel, file: NewFile, request: Request) -> tuple[pd.DataFrame, str]:
    trials, path = read_trials(model, file, request), file.source.path
    with located(path):
        predicted, chances = _by_session(model, trials)
    numbers = np.arange(len(predicted)) if trials.rows is None else trials.rows
    labels = _spelled_as_in(model, trials)
    table = _rows(model, file, numbers, trials.onsets, predicted, labels or None, chances)
    table["person"] = (
        trials.person.get("subject", file.person) if trials.people is None else trials.people
    )
    is_new = ~model.has_seen(trials.X)
    parts = [f"{path}: {len(table)} trials"]
    parts += (_errors if model.has_target else _hits)(model, table, is_new)
    if not is_new.all():
        parts.append(f"{np.sum(~is_new)} equal training trials, and are not scored")
    if not model.has_target and (strange := sorted(set(labels) - {*map(str, model.classes), ""})):
        parts.append(f"not scored, as no class of the model: {listed(strange, 4)}")
    return table, "; ".join([*parts, *_of_no_person(model), *trials.notes])


def _slid(model: TrainedModel, file: NewFile, request: Request) -> tuple[pd.DataFrame, str]:
    path = file.source.path
    assert request.every is not None
    with located(path):
        recording = None if is_store(path) else read_content(model, file, request)
        if not isinstance(recording, Recording):
            raise InputError("this holds features, and --every slides only over a recording")
        decisions, notes = slide(model, recording, request.every, request.as_is)
    times, onsets, predicted, chances = map(np.array, zip(*decisions, strict=True))
    given = np.arange(len(times)), onsets.round(6), predicted, None
    table = _rows(model, file, *given, None if decisions[0].probabilities is None else chances)
    said = f"{path}: {len(table)} decisions, from {times[0]:g} to {times[-1]:g} s"
    return table.assign(time=times.round(6), person=file.person), "; ".join(
        [said, *_of_no_person(model), *notes]
    )


def _rows(
    model: TrainedModel,
    file: NewFile,
    numbers: np.ndarray,
    onsets: np.ndarray | None,
    predicted: np.ndarray,
    labels: Sequence[str] | None,
    chances: np.ndarray | None,
) -> pd.DataFrame:
    columns = {
        "file": str(file.source.path),
        "trial": 1 + numbers,
        "onset": np.nan if onsets is None else onsets,
        "predicted": predicted if model.has_target else predicted.astype(str),
        "label": labels,
    }
    table = pd.DataFrame(columns).astype({"label": object})
    if model.has_target and labels:
        table["label"] = as_numbers(labels)
    if chances is not None:
        table[[f"p_{name}" for name in model.classes]] = chances.round(6)
    return table


def _hits(model: TrainedModel, table: pd.DataFrame, is_new: np.ndarray) -> list[str]:
    """Say how many new trials with a label were classified rightly."""
    said, is_scored = [], is_new & table.label.isin(map(str, model.classes))
    if is_scored.any():
        is_right = (table.predicted == table.label)[is_scored]
        said.append(f"{is_right.sum()} of {len(is_right)} right ({is_right.mean():.1%})")
        by_class = is_right.groupby(table.label[is_scored])
        if are_unequal(by_class.size().to_numpy()):
            said.append(
                f"the classes are unequal, and balanced accuracy is {by_class.mean().mean():.1%}"
            )
    if set(table.label) != set(table.predicted) and not model.origin.get("is_of_people"):
        said += [f"warning: {note}" for note in one_class_note(table.predicted.to_numpy())]
    return said


def _errors(model: TrainedModel, table: pd.DataFrame, is_new: np.ndarray) -> list[str]:
    """Say how far the predictions of new trials lie from a known target."""
    scored = table[is_new & table.label.notna()]
    if scored.empty:
        return []
    true, error = scored.label.astype(float), np.mean((scored.predicted - scored.label) ** 2)
    said = f"RMSE {np.sqrt(error):.3g}"
    if true.nunique() > 1 and scored.predicted.nunique() > 1:
        r2, correlation = 1 - error / true.var(ddof=0), true.corr(scored.predicted)
        said = f"R² {r2:z.2f}, correlation {correlation:z.2f}, {said}"
    return [said]


def _of_no_person(model: TrainedModel) -> list[str]:
    is_bare = model.prior is not None and "calibration" not in model.origin
    said = "warning: this cohort's model fits nobody yet; run `jaxsel calibrate` first"
    return [said] if is_bare else []


def _with_verdicts(
    model: TrainedModel, table: pd.DataFrame, lines: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Add each person's verdict, from their trials in all files."""
    names, verdicts = list(map(str, model.classes)), {}
    for person, rows in table.groupby("person", sort=False):
        chances = rows.filter([f"p_{name}" for name in names]).to_numpy()
        found = verdict_on(rows.predicted.to_numpy(), chances if chances.size else None, names)
        verdicts[person] = found.predicted
        said = (
            f"{found.predicted:.4g}, the mean"
            if model.has_target
            else f"{found.predicted}, by {found.share:.0%}"
        )
        lines.append(f"Verdict on {person}: {said} of {len(rows)} trials")
    return table.assign(verdict=table.person.map(verdicts)), lines


def _by_session(model: TrainedModel, trials: NewTrials) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the classes and their chances. A model that follows sessions begins each anew."""
    rows = [np.arange(len(trials.X))]
    if model.follows_sessions and trials.sessions is not None:
        rows = [np.flatnonzero(trials.sessions == name) for name in pd.unique(trials.sessions)]
    order = np.concatenate(rows).argsort()
    predicted, chances = zip(*(model.said_of(trials.X[own]) for own in rows), strict=True)
    is_known = chances[0] is not None
    return np.concatenate(predicted)[order], np.concatenate(chances)[order] if is_known else None


def calibrate_with(
    model: TrainedModel, paths: Sequence[Path], request: Request, uses_labels: bool
) -> tuple[TrainedModel, list[str]]:
    """Return the model of the person whose files these are, and a line on each file."""
    parts, lines = [], []
    labels: list[object] = []
    files = new_files(paths, recipe_of(model))
    for file in files:
        path = file.source.path
        parts.append(trials := read_trials(model, file, request, is_one_person=True))
        given = (_spelled_as_in(model, trials) if uses_labels else []) or [""] * len(trials.X)
        with located(path):
            labels += _answers(model, given)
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
    person = {
        "subject": request.subject or files[0].source.path.name.partition(".")[0],
        **parts[0].person,
    }
    return dataclasses.replace(own, origin=own.origin | person), lines


def _answers(model: TrainedModel, texts: Sequence[str]) -> list[object]:
    """Return the classes or the targets that these texts name, and `None` for an empty one."""
    known: dict[str, object] = {str(name): name for name in model.classes}
    wanted = f"classes are {listed(known)}"
    if model.has_target:
        pairs = zip(texts, as_numbers(texts).tolist(), strict=True)
        known = {
            text: None if is_missing(text) else value
            for text, value in pairs
            if value == value or is_missing(text)
        }
        wanted = "target is a number"
    if strange := sorted(set(texts) - set(known) - {""}):
        raise InputError(
            f"the labels hold {listed(strange, 4)}, but the model's {wanted}; to do without them, "
            "give --no-labels"
        )
    return list(map(known.get, texts))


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
