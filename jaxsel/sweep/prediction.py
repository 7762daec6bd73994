"""Apply a saved model to a recording, a table or a feature store."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.checks import listed, located, look_up, unknown
from jaxsel.data.prepare import prepare_for_model
from jaxsel.data.readers.tables import TABLE_SUFFIXES, TextOptions, read_table
from jaxsel.data.recipe import recipe_from
from jaxsel.data.store import is_hdf5, load
from jaxsel.data.table import LABEL_NAMES, name_key
from jaxsel.evaluation.trained import TrainedModel


class Request(NamedTuple):
    subject: str | None
    events: list[str]
    label: str | None
    text: TextOptions


class _NewTrials(NamedTuple):
    X: Float[np.ndarray, "trials kept"]
    labels: Sequence[str] | None
    onsets: Float[np.ndarray, " trials"] | None = None
    notes: Sequence[str] = ()


def predict_file(model: TrainedModel, path: Path, request: Request) -> tuple[pd.DataFrame, str]:
    """A row per trial, and a line that sums them up."""
    if path.suffix.lower() in (".h5", ".hdf5") or is_hdf5(path):
        trials = _from_store(model, path, request)
    else:
        read = _from_table if path.suffix.lower() in TABLE_SUFFIXES else _from_recording
        with located(path):
            trials = read(model, path, request)
    with located(path):
        predicted, chances = model.predict(trials.X).astype(str), model.predict_proba(trials.X)
    classes = {name_key(str(name)): str(name) for name in model.classes}
    labels = [classes.get(name_key(label), label) for label in trials.labels or ()]
    table = pd.DataFrame(
        {
            "file": str(path),
            "trial": np.arange(1, len(predicted) + 1),
            "onset": trials.onsets,
            "predicted": predicted,
            "label": labels or None,
        }
    )
    if chances is not None:
        table[[f"p_{name}" for name in model.classes]] = chances.round(6)

    parts = [f"{path}: {len(table)} trials"]
    is_new = ~model.was_trained_on(trials.X)
    is_scored = is_new & table.label.isin(classes.values())
    if is_scored.any():
        is_right = (table.predicted == table.label)[is_scored]
        parts.append(f"{is_right.sum()} of {len(is_right)} right ({is_right.mean():.1%})")
    if not is_new.all():
        parts.append(f"{np.sum(~is_new)} equal training trials, and are not scored")
    if strange := sorted(set(labels) - set(classes.values()) - {""}):
        parts.append(f"not scored, as no class of the model: {listed(strange, 4)}")
    return table, "; ".join([*parts, *trials.notes])


def _from_table(model: TrainedModel, path: Path, request: Request) -> _NewTrials:
    table = read_table(path, request.text)
    X = table.numbers([table.column(name) for name in model.kept_names])
    if request.label:
        return _NewTrials(X, table.texts(table.column(request.label)))
    found = (table.find(name) for name in LABEL_NAMES if name not in model.feature_names)
    column = next((each for each in found if each is not None), None)
    return _NewTrials(X, None if column is None else table.texts(column))


def _from_store(model: TrainedModel, path: Path, request: Request) -> _NewTrials:
    store = load(path)
    with located(path):
        only = next(iter(store)) if len(store) == 1 else None
        subject = look_up("subject", only or request.subject or model.origin.get("subject"), store)
        X = _kept(model, subject.X, subject.feature_names)
    recipe = model.origin.get("recipe") or store.recipe
    differing = [key for key in recipe if key != "files" and recipe[key] != store.recipe.get(key)]
    notes = [f"warning: the store's recipe differs in {listed(differing)}"] if differing else []
    return _NewTrials(X, subject.y.tolist(), notes=notes)


def _from_recording(model: TrainedModel, path: Path, request: Request) -> _NewTrials:
    origin: dict[str, Any] = model.origin
    if not origin.get("recipe"):
        raise ValueError("the model has no recipe, so it applies only to tables of its features")
    recipe = recipe_from(origin["recipe"])
    channels = [origin["channels"][column] for column in np.flatnonzero(model.weights)]
    recording = prepare_for_model(path, recipe, channels, origin["sensors"], request.events)
    classes = recipe.epochs.events or {}
    notes = [f"{recording.n_dropped} epochs dropped"] if recording.n_dropped else []
    if not request.events and recipe.files.leaves_out(path):
        notes.append("warning: the recipe leaves this run out, so its events may mean other tasks")
    return _NewTrials(
        _kept(model, recording.X, list(recording.columns)),
        [classes.get(event, "" if request.events else event) for event in recording.events],
        recording.onsets,
        notes,
    )


def _kept(
    model: TrainedModel, X: Float[np.ndarray, "trials features"], names: Sequence[str]
) -> Float[np.ndarray, "trials kept"]:
    columns = {name: index for index, name in enumerate(names)}
    for name in model.kept_names:
        if name not in columns:
            raise ValueError(f"the model needs an {unknown('feature', name, columns)}")
    return X[:, [columns[name] for name in model.kept_names]]
