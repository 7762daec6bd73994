"""Apply a saved model to a recording, a table or a feature store."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.checks import listed, located, look_up, unknown
from jaxsel.data.prepare import features_of
from jaxsel.data.readers.files import read_file
from jaxsel.data.readers.options import Input
from jaxsel.data.recipe import Recipe, recipe_from
from jaxsel.data.recording import Recording
from jaxsel.data.spatial import Spatial
from jaxsel.data.store import is_store, load
from jaxsel.data.table import LABEL_NAMES, Table, name_key
from jaxsel.evaluation.trained import TrainedModel


class Request(NamedTuple):
    subject: str | None
    events: list[str]
    reading: Input


class _NewTrials(NamedTuple):
    X: Float[np.ndarray, "trials kept ..."]
    labels: Sequence[str] | None
    onsets: Float[np.ndarray, " trials"] | None = None
    notes: Sequence[str] = ()


def recipe_of(model: TrainedModel) -> Recipe:
    return recipe_from(model.origin.get("recipe") or {})


def predict_file(model: TrainedModel, path: Path, request: Request) -> tuple[pd.DataFrame, str]:
    """A row per trial, and a line that sums them up."""
    if is_store(path):
        trials = _from_store(model, path, request)
    else:
        with located(path):
            content = _read(model, path, request.reading)
            if isinstance(content, Table):
                trials = _from_table(model, content, request.reading.label)
            else:
                trials = _from_recording(model, content, path, request.events)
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


def _read(model: TrainedModel, path: Path, reading: Input) -> Recording | Table:
    """A recipe's rate makes any table a recording, but not one that names the model's features."""
    if reading.rate:
        plain = reading.model_copy(update={"rate": None, "axes": None, "channels": None})
        with suppress(ValueError):
            content = read_file(path, plain)
            known = set(map(name_key, model.feature_names))
            if isinstance(content, Table) and known & set(map(name_key, content.names)):
                return content
    return read_file(path, reading)


def _from_table(model: TrainedModel, table: Table, label: str | None) -> _NewTrials:
    if model.takes_covariances:
        raise ValueError("this is a table, but a csp-lda model needs a recording or a store")
    X = table.numbers([table.column(name) for name in model.kept_names], model.imputes)
    if label:
        return _NewTrials(X, table.texts(table.column(label)))
    usual = [model.origin.get("label_column"), *LABEL_NAMES]
    found = (table.find(name) for name in usual if name and name not in model.feature_names)
    column = next((each for each in found if each is not None), None)
    return _NewTrials(X, None if column is None else table.texts(column))


def _from_store(model: TrainedModel, path: Path, request: Request) -> _NewTrials:
    store = load(path)
    with located(path):
        only = next(iter(store)) if len(store) == 1 else None
        subject = look_up("subject", only or request.subject or model.origin.get("subject"), store)
        if model.takes_covariances:
            subject = subject.with_covariances_as_X()
        X = _kept(model, subject.X, subject.feature_names)
    recipe = model.origin.get("recipe") or store.recipe
    differing = [key for key in recipe if key != "files" and recipe[key] != store.recipe.get(key)]
    notes = [f"warning: the store's recipe differs in {listed(differing)}"] if differing else []
    if not differing and recipe_of(model).preprocessing.ica:
        notes.append("warning: the store had its own ICA; give the recordings to use the model's")
    return _NewTrials(X, subject.y.tolist(), notes=notes)


def _from_recording(
    model: TrainedModel, recording: Recording, path: Path, events: Sequence[str]
) -> _NewTrials:
    origin: dict[str, Any] = model.origin
    if not origin.get("spatial"):
        raise ValueError("the model has no recipe, so it applies only to tables of its features")
    recipe, channels = recipe_of(model), origin["channels"]
    kept = dict.fromkeys(channels[column] for column in np.flatnonzero(model.weights))
    whole = Spatial(list(dict.fromkeys(channels)), origin["sensors"], np.array(origin["spatial"]))
    spatial, run = whole.only(list(kept)), recipe.files.run_of(path)
    notes = []
    if not events and run is not None and not recipe.files.wants(run):
        notes.append("warning: the recipe leaves this run out, so its events may mean other tasks")
    if not events and run is None and recipe.epochs.by_run:
        raise ValueError("the name does not tell the run, on which the events depend: give --event")
    classes = dict.fromkeys(events, "") or recipe.epochs.events_of(run)
    prepared = recipe.preprocessing.apply(recording, spatial, origin["rate"])
    epochs = recipe.epochs.cut(prepared, classes)
    if model.takes_covariances and recipe.covariances:
        matrices = recipe.covariances.compute(epochs.signals, origin["rate"])
        names = [f"{name}_{band}" for band in recipe.covariances.bands for name in spatial.channels]
        X = _kept(model, matrices.reshape(len(matrices), len(names), -1), names)
    else:
        features = features_of(epochs, origin["rate"], spatial, recipe)
        X = _kept(model, features.X, features.names)
    if epochs.n_dropped:
        notes.append(f"{epochs.n_dropped} epochs dropped")
    if n_large := np.sum(~recipe.epochs.is_calm(epochs.signals)):
        notes.append(f"{n_large} are above the recipe's epochs.reject")
    labels = [(classes or {}).get(event, event) for event in epochs.events.tolist()]
    return _NewTrials(X, labels, epochs.onsets, notes)


def _kept(
    model: TrainedModel, X: Float[np.ndarray, "trials features ..."], names: Sequence[str]
) -> Float[np.ndarray, "trials kept ..."]:
    columns = {name: index for index, name in enumerate(names)}
    for name in model.kept_names:
        if name not in columns:
            raise ValueError(f"the model needs an {unknown('feature', name, columns)}")
    kept = np.array([columns[name] for name in model.kept_names])
    if not model.takes_covariances:
        return X[:, kept]
    # Only covariances between kept channels of one band count; the rest can stay 0.
    whole = np.zeros((len(X), *model.predictor.scaler.offset.shape))
    own = np.flatnonzero(model.weights)
    bands = own // whole.shape[2]
    rows, others = np.nonzero(bands[:, None] == bands[None, :])
    whole[:, own[rows], own[others] % whole.shape[2]] = X[:, kept[rows], kept[others] % X.shape[2]]
    return whole
