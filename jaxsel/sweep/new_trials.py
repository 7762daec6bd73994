"""What a saved model needs of a recording, a table or a feature store."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsel.checks import listed, located, look_up, unknown
from jaxsel.data.prepare import features_of
from jaxsel.data.readers.files import read_file
from jaxsel.data.readers.options import Input
from jaxsel.data.recipe import Recipe, recipe_from
from jaxsel.data.recording import Recording
from jaxsel.data.spatial import Spatial
from jaxsel.data.store import is_store, opened
from jaxsel.data.subject import Subject
from jaxsel.data.table import LABEL_NAMES, SUBJECT_NAMES, Table, name_key
from jaxsel.evaluation.trained import TrainedModel


class Request(NamedTuple):
    subject: str | None
    events: list[str]
    reading: Input


class NewTrials(NamedTuple):
    X: Float[np.ndarray, "trials kept ..."]
    labels: Sequence[str] | None
    onsets: Float[np.ndarray, " trials"] | None = None
    notes: Sequence[str] = ()
    person: Mapping[str, Any] = {}  # what a model that is calibrated on them adds to its origin
    rows: Int[np.ndarray, " trials"] | None = None  # in a table that holds other people's too


def recipe_of(model: TrainedModel) -> Recipe:
    return recipe_from(model.origin.get("recipe") or {})


def read_trials(
    model: TrainedModel, path: Path, request: Request, is_one_person: bool = False
) -> NewTrials:
    if is_store(path):
        return _from_store(model, path, request)
    with located(path):
        content = _read(model, path, request.reading)
        if not isinstance(content, Table):
            return _from_recording(model, content, path, request.events)
        trials = _from_table(model, content, request.reading.label)
        if model.prior is None:
            return trials
        return _of_one_person(model, trials, content, request, is_one_person)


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


def _from_table(model: TrainedModel, table: Table, label: str | None) -> NewTrials:
    if model.takes_covariances:
        raise ValueError("this is a table, but a model of covariances needs a recording or a store")
    X = table.numbers([table.column(name) for name in model.kept_names], model.imputes)
    if label:
        return NewTrials(X, table.texts(table.column(label)))
    usual = [model.origin.get("label_column"), *LABEL_NAMES]
    found = (table.find(name) for name in usual if name and name not in model.feature_names)
    column = next((each for each in found if each is not None), None)
    return NewTrials(X, None if column is None else table.texts(column))


def _of_one_person(
    model: TrainedModel, trials: NewTrials, table: Table, request: Request, is_needed: bool
) -> NewTrials:
    """A cohort's model is for one person at a time, but a table may hold several."""
    given = request.reading.subject
    found = [table.column(given)] if given else map(table.find, SUBJECT_NAMES)
    column = next((each for each in found if each is not None), None)
    owners = np.array([] if column is None else table.texts(column))
    people = {name: name for name in owners.tolist()}
    if len(people) < 2 or not (is_needed or request.subject or "calibration" in model.origin):
        return trials._replace(person={"subject": owners[0]} if len(people) == 1 else {})
    rows = np.flatnonzero(owners == (name := _person(model, request, people)))
    labels = trials.labels and [trials.labels[row] for row in rows.tolist()]
    return NewTrials(trials.X[rows], labels, None, [f"subject {name}"], {"subject": name}, rows)


def _person(model: TrainedModel, request: Request, people: Mapping[str, Any]) -> str:
    if len(people) == 1:
        return next(iter(people))
    name = request.subject or model.origin.get("subject")
    if model.prior is not None and not request.subject and name not in people:
        raise ValueError(f"choose one of its subjects with --subject: {listed(people)}")
    look_up("subject", name, dict.fromkeys(people))
    return str(name)


def _from_store(model: TrainedModel, path: Path, request: Request) -> NewTrials:
    with opened(path) as store, located(path):
        with located(f"subject {(name := _person(model, request, store))}"):
            subject = store[name]
        own = recipe_from(store.recipe)
        recipe = recipe_of(model) if model.origin.get("recipe") else own
        if model.takes_covariances:
            subject = subject.with_covariances_as_X()
            if all(_is_plain_laplacian(each) for each in (recipe, own)):
                subject = _with_channels_of(model, subject)
        X = _kept(model, subject.X, subject.feature_names)
    differing = [key for key, part in recipe if key != "files" and part != getattr(own, key)]
    notes = [f"warning: the store's recipe differs in {listed(differing)}"] if differing else []
    if not differing and recipe.preprocessing.ica and model.prior is None:
        notes.append("warning: the store had its own ICA; give the recordings to use the model's")
    person: dict[str, Any] = {"subject": name}
    if not differing and recipe.preprocessing.ica and subject.spatial is not None:
        # The person's own ICA then cleans their later recordings.
        rows = dict(zip(subject.channel_names, subject.spatial.tolist(), strict=True))
        channels, unused = (
            dict.fromkeys(model.origin.get("channels", ())),
            [0] * len(subject.sensors),
        )
        person["spatial"] = [rows.get(each, unused) for each in channels]
        person["sensors"] = list(subject.sensors)
    return NewTrials(X, subject.y.tolist(), notes=notes, person=person)


def _is_plain_laplacian(recipe: Recipe) -> bool:
    return recipe.preprocessing.reference == ["laplacian"] and not recipe.preprocessing.ica


def _with_channels_of(model: TrainedModel, subject: Subject) -> Subject:
    """Some stores and models have the covariances of a Laplacian, and others those without it.
    This turns the store's into the model's, where they hold enough for that."""
    if subject.spatial is None or not model.origin.get("spatial"):
        return subject
    wanted = _spatial(model)
    if not set(wanted.channels) <= set(subject.channel_names):
        return subject
    target = pd.DataFrame(wanted.matrix, columns=wanted.sensors)
    rows = target.reindex(columns=list(subject.sensors), fill_value=0).to_numpy()
    places = [subject.channel_names.index(name) for name in wanted.channels]
    gaps = subject.spatial[places] - rows
    if np.allclose(gaps - gaps.mean(axis=0) * model.references_itself, 0):
        return subject
    mixing = np.eye(len(subject.channel_names))
    mixing[places] = rows @ np.linalg.pinv(subject.spatial, 1e-9)
    if not set(wanted.sensors) <= set(subject.sensors) or not np.allclose(
        mixing[places] @ subject.spatial, rows, atol=1e-6
    ):
        raise ValueError(
            "its covariances are of other signals than the model's; give the recordings"
        )
    matrices = subject.X.reshape(len(subject.X), -1, *mixing.shape)
    return dataclasses.replace(subject, X=(mixing @ matrices @ mixing.T).reshape(subject.X.shape))


def _spatial(model: TrainedModel) -> Spatial:
    """The kept channels, from as few sensors as they need."""
    origin: dict[str, Any] = model.origin
    channels = origin["channels"]
    kept = dict.fromkeys(channels[column] for column in np.flatnonzero(model.weights))
    whole = Spatial(list(dict.fromkeys(channels)), origin["sensors"], np.array(origin["spatial"]))
    spatial = whole.only(list(kept))
    return spatial.among_themselves() if model.references_itself else spatial


def _from_recording(
    model: TrainedModel, recording: Recording, path: Path, events: Sequence[str]
) -> NewTrials:
    origin: dict[str, Any] = model.origin
    if not origin.get("spatial"):
        if origin.get("sensors") and model.prior is not None:
            raise ValueError("the model's subjects each had their own ICA; give a prepared store")
        raise ValueError("the model has no recipe, so it applies only to tables of its features")
    recipe = recipe_of(model)
    spatial, run = _spatial(model), recipe.files.run_of(path)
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
    return NewTrials(X, labels, epochs.onsets, notes)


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
