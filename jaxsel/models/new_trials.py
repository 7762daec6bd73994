"""What a saved model needs of a recording, a table or a feature store."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from jaxsel.base.checks import InputError, listed, located, look_up, no_effect
from jaxsel.data.bank import Bank
from jaxsel.data.origins.of_epochs import named_people
from jaxsel.data.readers.files import idle_options, read_file
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.vectors import Ambiguity
from jaxsel.data.recipes.recipe import Recipe, recipe_from
from jaxsel.data.signals.blocks import numbered
from jaxsel.data.signals.recording import Recording
from jaxsel.data.store import is_store, opened
from jaxsel.data.subject import Subject
from jaxsel.data.tables.columns import kind_by_name, names_sessions
from jaxsel.data.tables.table import LABEL_NAMES, SUBJECT_NAMES, Table, name_key
from jaxsel.models.new_recordings import Inputs, cut_for, kept_of, other_span, recipe_of, spatial_of
from jaxsel.models.trained import TrainedModel


class Request(NamedTuple):
    subject: str | None
    events: list[str]
    reading: Input
    given: Input = Input()  # the part of that which is not the recipe's


class NewTrials(NamedTuple):
    X: Inputs
    labels: Sequence[str] | None
    onsets: Float[np.ndarray, " trials"] | None = None
    notes: Sequence[str] = ()
    person: Mapping[str, Any] = {}  # what a model that is calibrated on them adds to its origin
    rows: Int[np.ndarray, " trials"] | None = None  # in a table that holds other people's too
    sessions: Shaped[np.ndarray, " trials"] | None = None  # where the file names them


def read_trials(
    model: TrainedModel, path: Path, request: Request, is_one_person: bool = False
) -> NewTrials:
    """`is_one_person` is for calibrating, which learns the scale."""
    if is_store(path):
        trials = _from_store(model, path, request)
        given = [f"--{key}" for key, value in request.given if value]
        idle = no_effect([*given, *["--event"] * bool(request.events)], "a store")
        return trials._replace(notes=[*trials.notes, *idle])
    with located(path):
        content = _read(model, path, _without_listed_label(model, request))
        idle = idle_options(path, content, request.given)
        if not isinstance(content, Table):
            X, labels, epochs, notes = cut_for(
                model, content, path, request.events, not is_one_person
            )
            people = named_people(epochs.identifiers, request.reading)
            if people is None or not len(rows := np.flatnonzero(people == request.subject)):
                return NewTrials(X, labels, epochs.onsets, notes + idle)
            own = [labels[row] for row in rows.tolist()]
            return NewTrials(X[rows], own, epochs.onsets[rows], notes + idle, rows=rows)
        idle += no_effect(["--event"] * bool(request.events), "a table of features")
        trials = _from_table(model, content, request.reading.label)
        sessions = _sessions_in(content, request.reading) if model.follows_sessions else None
        trials = trials._replace(notes=[*content.notes, *idle], sessions=sessions)
        if model.prior is None:
            return trials
        return _of_one_person(model, trials, content, request, is_one_person)


def _without_listed_label(model: TrainedModel, request: Request) -> Input:
    """A recording does not hold the label that a list of participants gave its person."""
    is_listed = model.origin.get("label_is_listed") and not request.given.label
    return request.reading.model_copy(update={"label": None} if is_listed else {})


def _read(model: TrainedModel, path: Path, reading: Input) -> Recording | Table:
    """A recipe's rate makes any table a recording, but not one that names the model's features."""
    if reading.rate:
        plain = reading.model_copy(update={"rate": None, "axes": None, "channels": None})
        with suppress(ValueError):
            content = read_file(path, plain)
            known = set(map(name_key, model.feature_names))
            if isinstance(content, Table) and known & set(map(name_key, content.names)):
                return content
    try:
        return read_file(path, reading)
    except Ambiguity:
        # Without labels an array does not tell its axes, but the model knows their lengths.
        for axes in permutations(("trials", "channels", "samples")):
            with suppress(ValueError):
                content = read_file(path, reading.model_copy(update={"axes": list(axes)}))
                if isinstance(content, Recording) and _has_shape_of(model, content):
                    return content
        raise


def _has_shape_of(model: TrainedModel, recording: Recording) -> bool:
    start, stop = model.origin.get("span") or (0, 0)
    has_length = abs((recording.duration or 0) - (stop - start)) < 1 / (recording.rate or 1)
    return has_length and len(recording.channels) == len(model.origin["sensors"])


def _from_table(model: TrainedModel, table: Table, label: str | None) -> NewTrials:
    if model.takes != "table":
        what = "covariances" if model.takes_covariances else "a bank"
        raise InputError(f"this is a table, but a model of {what} needs a recording or a store")
    X = table.numbers([table.column(name) for name in model.kept_names], model.imputes)
    if label:
        return NewTrials(X, table.texts(table.column(label)))
    usual = [model.origin.get("label_column"), *LABEL_NAMES]
    found = (table.find(name) for name in usual if name and name not in model.feature_names)
    column = next((each for each in found if each is not None), None)
    return NewTrials(X, None if column is None else table.texts(column))


def _sessions_in(table: Table, reading: Input) -> Shaped[np.ndarray, " trials"] | None:
    """Each person's session is one of its own."""
    columns = [
        table.cells(column)
        for column, name in enumerate(table.names)
        if name == reading.group or kind_by_name(name) == "subject" or names_sessions(name)
    ]
    return numbered(*map(np.array, columns)) if columns else None


def _of_one_person(
    model: TrainedModel, trials: NewTrials, table: Table, request: Request, is_needed: bool
) -> NewTrials:
    """A cohort's model is for one person at a time, but a table may hold several."""
    given = request.reading.subject
    spelt = (each for each, name in enumerate(table.names) if kind_by_name(name) == "subject")
    found = [table.column(given)] if given else [*map(table.find, SUBJECT_NAMES), *spelt]
    column = next((each for each in found if each is not None), None)
    owners = np.array([] if column is None else table.texts(column))
    people = {name: name for name in owners.tolist()}
    if len(people) < 2 or not (is_needed or request.subject or "calibration" in model.origin):
        return trials._replace(person={"subject": owners[0]} if len(people) == 1 else {})
    rows = np.flatnonzero(owners == (name := _person(model, request, people)))
    labels = trials.labels and [trials.labels[row] for row in rows.tolist()]
    sessions = None if trials.sessions is None else trials.sessions[rows]
    notes = [f"subject {name}", *trials.notes]
    return NewTrials(trials.X[rows], labels, None, notes, {"subject": name}, rows, sessions)


def _person(model: TrainedModel, request: Request, people: Mapping[str, Any]) -> str:
    if len(people) == 1:
        return next(iter(people))
    name = request.subject or model.origin.get("subject")
    if model.prior is not None and not request.subject and name not in people:
        raise InputError(f"choose one of its subjects with --subject: {listed(people)}")
    look_up("subject", name, dict.fromkeys(people))
    return str(name)


def _from_store(model: TrainedModel, path: Path, request: Request) -> NewTrials:
    with opened(path) as store, located(path):
        with located(f"subject {(name := _person(model, request, store))}"):
            subject = store[name]
        own = recipe_from(store.recipe)
        recipe = recipe_of(model) if model.origin.get("recipe") else own
        subject = subject.seen_as(model.takes)
        if model.takes_covariances and all(map(_is_plain_laplacian, (recipe, own))):
            subject = _with_channels_of(model, subject)
        X = subject.X if subject.cells is None else Bank(subject.X, subject.cells)
        X = kept_of(model, X, subject.feature_names)
    differing = [key for key, part in recipe if key != "files" and part != getattr(own, key)]
    notes = [f"warning: the store's recipe differs in {listed(differing)}"] if differing else []
    if not differing and recipe.preprocessing.ica and model.prior is None:
        notes.append("warning: the store had its own ICA; give the recordings to use the model's")
    notes += _differences(model, subject)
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
    return NewTrials(X, subject.y.tolist(), notes=notes, person=person, sessions=subject.sessions)


def _differences(model: TrainedModel, subject: Subject) -> list[str]:
    """One recipe gives other features if the files differ in these."""
    notes, rate, span = [], model.origin.get("rate"), model.origin.get("span")
    if rate and subject.rate and not np.isclose(rate, subject.rate):
        notes.append(f"warning: its rate is {subject.rate:g} Hz, but the model's {rate:g} Hz")
    if span and subject.span is not None and not np.allclose(span, subject.span, atol=0.01):
        notes.append(f"warning: {other_span(subject.span, span)}")
    sensors = set(model.origin.get("sensors", ())) ^ set(subject.sensors)
    is_shared = recipe_of(model).preprocessing.reference in (["average"], ["laplacian"])
    if sensors and subject.sensors and is_shared and not model.references_itself:
        notes.append(
            f"warning: its reference differs from the model's by the channels "
            f"{listed(sorted(sensors), 6)}; give the recordings to use the model's"
        )
    return notes


def _is_plain_laplacian(recipe: Recipe) -> bool:
    return recipe.preprocessing.reference == ["laplacian"] and not recipe.preprocessing.ica


def _with_channels_of(model: TrainedModel, subject: Subject) -> Subject:
    """Some stores and models have the covariances of a Laplacian, and others those without it.
    This turns the store's into the model's, where they hold enough for that."""
    if subject.spatial is None or not model.origin.get("spatial"):
        return subject
    wanted = spatial_of(model)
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
        raise InputError(
            "its covariances are of other signals than the model's; give the recordings"
        )
    matrices = subject.X.reshape(len(subject.X), -1, *mixing.shape)
    return dataclasses.replace(subject, X=(mixing @ matrices @ mixing.T).reshape(subject.X.shape))
