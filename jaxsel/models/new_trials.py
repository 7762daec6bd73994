"""What a saved model needs of a recording, a table or a feature store."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from jaxsel.base.checks import InputError, listed, located, look_up, no_effect
from jaxsel.data.origins.of_epochs import named_people
from jaxsel.data.readers.files import idle_options, read_file
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.through_mne import from_mne
from jaxsel.data.readers.vectors import Ambiguity
from jaxsel.data.recipes.recipe import recipe_from
from jaxsel.data.signals.blocks import numbered
from jaxsel.data.signals.recording import Recording, epoch_events
from jaxsel.data.sources.files import Source
from jaxsel.data.store import is_store, opened
from jaxsel.data.tables.columns import kind_by_name, names_sessions
from jaxsel.data.tables.table import SUBJECT_NAMES, Table, name_key
from jaxsel.models.fitted import FittedModel
from jaxsel.models.levels import ENOUGH_TRIALS, Values
from jaxsel.models.new_files import NewFile
from jaxsel.models.new_recordings import check_takes_signals, cut_for, recipe_of
from jaxsel.models.new_signals import in_order_of
from jaxsel.models.new_stores import differences, is_plain_laplacian, with_channels_of
from jaxsel.models.new_tables import labels_in, numbered_as_in_training, values_in
from jaxsel.models.screening import refuse_unless
from jaxsel.transforms.matrices import Raw

_OPTIONS = {"subject": "--subject-column"}


class Request(NamedTuple):
    subject: str | None
    events: list[str]
    reading: Input
    given: Input = Input()  # the part of that which is not the recipe's
    as_is: bool = False  # The trials are neither mended nor refused.
    every: float | None = None  # seconds between the decisions of a sliding window


class NewTrials(NamedTuple):
    X: Raw  # as the model takes them, after any mending
    values: Values
    labels: Sequence[str] | None
    onsets: Float[np.ndarray, " trials"] | None = None
    notes: Sequence[str] = ()
    person: Mapping[str, Any] = {}  # what a model that is calibrated on them adds to its origin
    rows: Int[np.ndarray, " trials"] | None = None  # in a table that holds other people's too
    sessions: Shaped[np.ndarray, " trials"] | None = None  # where the file names them
    people: Shaped[np.ndarray, " trials"] | None = None  # likewise


def read_trials(
    model: FittedModel, file: NewFile, request: Request, is_one_person: bool = False
) -> NewTrials:
    """Read a recording, a table or a store as a model's input. `is_one_person` is for calibrating,
    which learns the scale."""
    path = file.source.path
    if is_store(path):
        trials = _from_store(model, path, request, is_one_person)
        given = [_OPTIONS.get(key, f"--{key}") for key, value in request.given if value]
        idle = no_effect([*given, "--event"] if request.events else given, "a store")
    else:
        with located(path):
            content = read_content(model, file, request)
            idle = idle_options(path, content, request.given)
            if isinstance(content, Table):
                trials = _from_table(model, content, request, is_one_person)
            else:
                trials = _from_recording(model, content, file.source, request, is_one_person)
    return trials._replace(notes=[*trials.notes, *idle])


def read_content(model: FittedModel, file: NewFile, request: Request) -> Recording | Table:
    """Read a file with its labels. A new one need not have those that the recipe names."""
    source, reading = file.source, request.reading
    unlabelled = reading.model_copy(update={"label": None, "target": None, "threshold": None})
    is_listed = model.origin.get("label_is_listed") and not request.given.label
    labels = file.labeller.own_labels(source)
    try:
        content = _read(model, source.path, unlabelled if is_listed else reading, labels)
    except InputError as error:
        if request.given.label or not reading.answers:
            raise
        try:
            content = _read(model, source.path, unlabelled, labels)
        except InputError:
            raise error from None
    if isinstance(content, Recording) and not request.events:
        file.labeller.label(content, source)
    return content


def recording_in_mne(model: FittedModel, given: Any) -> Recording:
    """Copy MNE's `Raw` or `Epochs`, with the recipe's options that still apply to them."""
    check_takes_signals(model)
    own = recipe_of(model).input
    is_trigger = own.label in getattr(given, "ch_names", ())
    return from_mne(given, Input(label=own.label if is_trigger else None))


def trials_in_mne(
    model: FittedModel, given: Any, as_is: bool, learns_scale: bool = False
) -> NewTrials:
    """Return a trial for each of the `Epochs`, or for each of the recipe's events in a `Raw`."""
    recording, names = recording_in_mne(model, given), []
    if recording.is_epoched:
        names = ["epoch"]
        recording.events, recording.event_names = epoch_events(names * len(recording.signals)), {}
    path = Path(next(iter(getattr(given, "filenames", ())), None) or "")
    request = Request(None, names, Input(), as_is=as_is)
    trials = _from_recording(model, recording, Source("", path), request, learns_scale)
    if recording.is_epoched and len(trials.X) < len(recording.signals):
        raise InputError("some of the epochs hold NaN, and so can have no prediction; drop them")
    return trials


def _read(
    model: FittedModel, path: Path, reading: Input, labels: Sequence[str] | None
) -> Recording | Table:
    """Read a file as a table or as a recording. A recipe's rate makes any table a recording, but
    not one that names the model's features."""
    if reading.rate:
        plain = reading.model_copy(update={"rate": None, "axes": None, "channels": None})
        with suppress(ValueError):
            content = read_file(path, plain)
            known = set(map(name_key, model.feature_names))
            if isinstance(content, Table) and known & set(map(name_key, content.names)):
                return content
    try:
        return read_file(path, reading, labels)
    except Ambiguity:
        # Without labels an array does not tell its axes, but the model knows their lengths.
        for axes in permutations(("trials", "channels", "samples")):
            with suppress(ValueError):
                content = read_file(path, reading.model_copy(update={"axes": list(axes)}))
                if isinstance(content, Recording) and _has_shape_of(model, content):
                    return content
        raise


def _has_shape_of(model: FittedModel, recording: Recording) -> bool:
    start, stop = model.origin.get("span") or (0, 0)
    has_length = abs((recording.duration or 0) - (stop - start)) < 1 / (recording.rate or 1)
    return has_length and len(recording.channels) == len(model.origin["sensors"])


def _from_recording(
    model: FittedModel, recording: Recording, source: Source, request: Request, is_one_person: bool
) -> NewTrials:
    cut = cut_for(model, recording, source, request.events, request.as_is)
    people, rows = named_people(cut.signals.epochs.identifiers, request.reading), None
    if people is not None and request.subject in people:
        cut, rows = cut.take(people == request.subject), np.flatnonzero(people == request.subject)
    elif people is not None and len(set(people)) > 1 and _asks_for_another(model, request):
        look_up("subject", request.subject, dict.fromkeys(people.tolist()))
    elif not is_one_person and _asks_for_another(model, request):
        cut.notes.extend(no_effect(["--subject"], "a recording of one person"))
    (X, values, notes), is_calm = (
        cut.signals.as_they_are()
        if request.as_is
        else cut.signals.mended(cut.faults, is_one_person)
    )
    large = [] if is_calm.all() else [f"{np.sum(~is_calm)} are above the recipe's epochs.reject"]
    onsets = cut.signals.epochs.onsets
    said, people = [*notes, *cut.notes, *large], people if rows is None else None
    return NewTrials(X, values, cut.labels, onsets, said, rows=rows, people=people)


def _asks_for_another(model: FittedModel, request: Request) -> bool:
    """--subject may only have chosen the model in a folder."""
    return request.subject not in (None, model.origin.get("subject"))


def _from_table(
    model: FittedModel, table: Table, request: Request, is_one_person: bool
) -> NewTrials:
    if not model.representation.has_plain_columns:
        what = model.representation.noun
        raise InputError(f"this is a table, but a model of {what} needs a recording or a store")
    table = numbered_as_in_training(model, table, request.reading, request.as_is)
    values = values_in(model, table)
    trials = NewTrials(
        model.completed(values[:, model.weights != 0]),
        values,
        labels_in(model, table, request.reading, bool(request.given.label)),
        notes=[
            *table.notes,
            *no_effect(["--event"] if request.events else [], "a table of features"),
        ],
        sessions=_sessions_in(table, request.reading) if model.follows_sessions else None,
    )
    trials = _of_one_person(model, trials, table, request, is_one_person)
    return _screened(model, trials, trials.sessions, request.as_is, is_one_person)


def _screened(
    model: FittedModel,
    trials: NewTrials,
    parts: Shaped[np.ndarray, " trials"] | None,
    as_is: bool,
    learns_scale: bool,
) -> NewTrials:
    """Mend or refuse the trials. Each of the `parts`, such as a run, may have a gain or a fault of
    its own."""
    if parts is None or np.unique(parts, return_counts=True)[1].min() < ENOUGH_TRIALS:
        parts = np.zeros(len(trials.X))
    X, values, notes = trials.X.copy(), trials.values.copy(), []
    for part in pd.unique(parts):
        rows = np.flatnonzero(parts == part)
        place = f"trials {rows[0] + 1} to {rows[-1] + 1}"
        with located(place) if len(rows) < len(parts) else nullcontext():
            X[rows], values[rows], said = model.screened_input(
                X[rows], values[rows], as_is, learns_scale
            )
        notes += [f"{place}: {note}" if len(rows) < len(parts) else note for note in said]
    return trials._replace(X=X, values=values, notes=[*notes, *trials.notes])


def _sessions_in(table: Table, reading: Input) -> Shaped[np.ndarray, " trials"] | None:
    """Name each row's session, so that no two people share one."""
    columns = [
        table.cells(column)
        for column, name in enumerate(table.names)
        if name == reading.group or kind_by_name(name) == "subject" or names_sessions(name)
    ]
    return numbered(*map(np.array, columns)) if columns else None


def _of_one_person(
    model: FittedModel, trials: NewTrials, table: Table, request: Request, is_needed: bool
) -> NewTrials:
    """Take one person's rows from a table that may hold several. A calibrated model is for one, and
    --subject names one."""
    given = request.reading.subject
    spelt = (each for each, name in enumerate(table.names) if kind_by_name(name) == "subject")
    found = [table.column(given)] if given else [*map(table.find, SUBJECT_NAMES), *spelt]
    column = next((each for each in found if each is not None), None)
    owners = np.array([] if column is None else table.texts(column))
    people = {name: name for name in owners.tolist()}
    needs_one = model.prior is not None and (is_needed or "calibration" in model.origin)
    is_asked = request.subject in people or _asks_for_another(model, request)
    if not people and is_asked and not is_needed:
        idle = no_effect(["--subject"], "a table without a column of subjects")
        return trials._replace(notes=[*trials.notes, *idle])
    if not people or not (needs_one or is_asked):
        return trials._replace(people=owners if people else None)
    name = _person(model, request, people, is_needed)
    if len(people) == 1:
        return trials._replace(person={"subject": name})
    rows = np.flatnonzero(owners == name)
    return NewTrials(
        trials.X[rows],
        trials.values[rows],
        trials.labels and [trials.labels[row] for row in rows.tolist()],
        notes=[f"subject {name}", *trials.notes],
        person={"subject": name},
        rows=rows,
        sessions=None if trials.sessions is None else trials.sessions[rows],
    )


def _person(
    model: FittedModel, request: Request, people: Mapping[str, Any], may_rename: bool
) -> str:
    """Choose the subject of a store. A calibration may give a file's only person another name."""
    if len(people) == 1 and (may_rename or not _asks_for_another(model, request)):
        return next(iter(people))
    name = request.subject or model.origin.get("subject")
    if model.prior is not None and not request.subject and name not in people:
        raise InputError(f"choose one of its subjects with --subject: {listed(people)}")
    look_up("subject", name, dict.fromkeys(people))
    return str(name)


def _from_store(model: FittedModel, path: Path, request: Request, is_one_person: bool) -> NewTrials:
    with opened(path) as store, located(path):
        with located(f"subject {(name := _person(model, request, store, is_one_person))}"):
            subject = store[name]
        own, recipe = recipe_from(store.recipe), recipe_of(model)
        subject = model.representation.read(subject)
        if model.takes == "covariances" and all(map(is_plain_laplacian, (recipe, own))):
            subject = with_channels_of(model, subject)
        notes, person = [], dict[str, Any](subject=name)
        if found := differences(model, subject, own):
            more = f" (and {len(found) - 3} more)" if len(found) > 3 else ""
            cause = f"{'; '.join(found[:3])}{more}; give the recordings, or prepare them alike"
            notes = refuse_unless(request.as_is, cause)
        elif recipe.preprocessing.ica and model.prior is None:
            notes = ["the store had its own ICA; give the recordings to use the model's"]
        elif recipe.preprocessing.ica and subject.spatial is not None:
            # The person's own ICA then cleans their later recordings.
            rows = dict(zip(subject.channel_names, subject.spatial.tolist(), strict=True))
            unused = [0] * len(subject.sensors)
            channels = dict.fromkeys(model.origin.get("channels", ()))
            person["spatial"] = [rows.get(each, unused) for each in channels]
            person["sensors"] = list(subject.sensors)
        trials = NewTrials(
            *in_order_of(model, subject.model_input, subject.feature_names),
            list(map(str, subject.y.tolist())),
            notes=notes,
            person=person,
            sessions=subject.sessions,
        )
        parts = subject.runs if len(subject.files) > 1 else subject.sessions
        return _screened(model, trials, parts, request.as_is, is_one_person)
