"""Say in a few lines what a file holds."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxsel.base.checks import listed, located
from jaxsel.data.readers.files import HEADER_OF, idle_options, read_file
from jaxsel.data.readers.headsets import may_hold_signals
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.through_mne import MissingSamples
from jaxsel.data.readers.variables import read_variables
from jaxsel.data.readers.vectors import Ambiguity
from jaxsel.data.signals.channel_types import BRAIN_TYPES, strangers
from jaxsel.data.signals.preprocessing import find_faults
from jaxsel.data.signals.recording import Recording
from jaxsel.data.store import is_store, load
from jaxsel.data.subject import Subject
from jaxsel.data.tables.column_roles import label_column
from jaxsel.data.tables.continuous import is_continuous
from jaxsel.data.tables.table import Table

_FEW_SUBJECTS = 3


def describe(path: Path, options: Input) -> list[str]:
    if is_store(path):
        return _describe_store(path)
    header = path.with_suffix(HEADER_OF.get(path.suffix.lower(), path.suffix))
    if header != path and header.is_file():
        return [f"{path}: part of {header.name}", *describe(header, options)]
    with located(path):
        try:
            content = read_file(path, options)
        except Ambiguity as error:
            return [f"{path}: arrays; {error}", *_describe_variables(read_variables(path))]
        except MissingSamples:
            if path.suffix.lower() != ".set":
                raise
            return _describe_eeglab_header(path)
        if isinstance(content, Table):
            first, *rest = _describe_table(content)
        else:
            first, *rest = _describe_recording(content)
    return [f"{path}: {first}", *rest, *content.notes, *idle_options(path, content, options)]


def describe_subject(subject: Subject) -> list[str]:
    dropped = f"; {subject.n_dropped} epochs dropped" if subject.n_dropped else ""
    tested = "" if subject.is_test is None else f"; {subject.is_test.sum()} are the test set"
    runs = listed(dict.fromkeys(subject.runs))
    bands = listed(subject.covariance_bands)
    covariances = "" if subject.covariances is None else f"; covariances in {bands}"
    bank = "" if subject.bank is None else f"; a bank of {subject.bank.cells}"
    if subject.target is None:
        answers = _counted(sorted(subject.y))
    else:
        answers = f"{subject.class_names[0]} from {subject.y.min():.3g} to {subject.y.max():.3g}"
    return [
        f"{subject.name}: {len(subject.X)} trials ({answers}) x "
        f"{subject.X.shape[1]} features; runs {runs}{tested}{dropped}{covariances}{bank}",
        *(f"  {note}" for note in subject.notes),
        *(f"  Warning: {caveat}" for caveat in subject.caveats),
    ]


def with_shared_notes_once(described: list[list[str]]) -> list[str]:
    """Join the subjects' lines.

    A note that holds for all of many subjects comes once, at the end.
    """
    is_many = len(described) > _FEW_SUBJECTS
    notes = described[0][1:] if is_many else []
    shared = [note for note in notes if all(note in each for each in described)]
    lines = [line for each in described for line in each if line not in shared]
    return [*lines, "For every subject:", *shared] if shared else lines


def describe_recipe(recipe: Mapping[str, Any]) -> list[str]:
    """Return a line for each section of a recipe, without the keys that are not set."""

    def given(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: given(each) for key, each in value.items() if each not in (None, [])}
        return [given(each) for each in value] if isinstance(value, list) else value

    return [
        f"  {key}: {json.dumps(given(each), ensure_ascii=False)}" for key, each in recipe.items()
    ]


def _describe_recording(recording: Recording) -> list[str]:
    n_trials, n_channels, n_samples = recording.signals.shape
    length = f"{n_samples} samples at an unknown rate"
    if recording.rate:
        length = f"{recording.duration:g} s at {recording.rate:g} Hz ({n_samples} samples)"
    unit = f"In {recording.likely_unit()}, to judge by their size"
    brain = recording.of_type(*BRAIN_TYPES)
    faults = find_faults(recording.signals[:, recording.is_brain], brain)
    names = sorted(recording.name_of(event) or "no label" for event in recording.events)
    n_tested = sum(event.is_test for event in recording.events)
    others = [name for name in recording.channels if name not in brain]
    odd = strangers(recording.of_type("eeg"))
    spare = [event.code for event in recording.spare_events]
    extras = {
        "Not EEG": listed(others, 30) if others else "",
        "Not named like the other electrodes": listed(odd, 30) if odd else "",
        "Other events": _counted(sorted(spare)) if spare else "",
        "Test trials": n_tested,
        "Events of trials marked for rejection": sum(each.is_marked for each in recording.events),
        "Spans marked as bad": len(recording.bad_spans),
        "Joins": len(set(recording.joins) - {0}),
        **{fault.capitalize(): found and listed(found) for fault, found in faults.items()},
    }
    return [
        f"{n_trials} epochs of {length}" if recording.is_epoched else f"a recording of {length}",
        f"{n_channels} channels ({_counted(recording.types)}): {', '.join(recording.channels)}",
        f"{'Labels' if recording.is_epoched else 'Events'}: {_counted(names)}",
        *([unit] if not recording.unit else []),
        *(f"{name}: {value}" for name, value in extras.items() if value),
    ]


def _describe_table(table: Table) -> list[str]:
    n_rows, n_columns = table.values.shape
    header = "" if table.has_header else ", with no header"
    lines = [
        f"a table of {n_rows} rows x {n_columns} columns{header}",
        f"Columns: {listed(table.names, 20)}",
    ]
    is_open = np.isnan(table.values)
    with suppress(ValueError):
        label, _ = label_column(table)
        said = f"Labels in {table.names[label]} ({_counted(sorted(table.texts(label)))})"
        if is_continuous(table.texts(label)):
            said = f"A continuous target in {table.names[label]}"
        lines.append(f"{said}; {n_columns - 1} other columns")
    if n_missing := is_open[:, ~is_open.all(axis=0)].sum():
        lines.append(f"Cells that are missing or no numbers: {n_missing}")
    if may_hold_signals(table):
        lines.append(
            "The columns are electrodes. If the rows are samples, set input.rate in a recipe"
        )
    return lines


def _describe_variables(variables: Mapping[str, Any]) -> list[str]:
    def size(value: Any) -> str:
        shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", ())
        return " x ".join(map(str, shape)) or repr(np.asarray(value).tolist())[:40]

    return [f"  {name}: {size(value)}" for name, value in list(variables.items())[:40]]


def _describe_eeglab_header(path: Path) -> list[str]:
    fields = {name.removeprefix("EEG."): value for name, value in read_variables(path).items()}
    channels = np.ravel(fields.get("chanlocs.labels", [])).tolist()
    events = sorted(map(str, np.ravel(fields.get("event.type", []))))
    return [
        f"{path}: the header of {fields['trials']:g} x {fields['pnts'] / fields['srate']:g} s at "
        f"{fields['srate']:g} Hz ({fields['pnts']:g} samples)",
        f"{fields['nbchan']:g} channels: {listed(channels, 256) if channels else 'not named'}",
        f"Events: {_counted(events)}",
        f"Its samples are in {fields['data']}, which is missing, so it cannot be prepared",
    ]


def _describe_store(path: Path) -> list[str]:
    store = load(path)
    subjects = store.values()
    channels = dict.fromkeys(channel for subject in subjects for channel in subject.channels)
    bands = dict.fromkeys(band for subject in subjects for band in subject.bands)
    return [
        f"{path}: a feature store, format version {store.format_version}",
        *(line for subject in subjects for line in describe_subject(subject)),
        f"{len(channels)} channels: {listed(channels, 256)}",
        f"{len(bands)} bands: {listed(bands)}",
        "Recipe:",
        *describe_recipe(store.recipe),
    ]


def _counted(names: Iterable[str]) -> str:
    return listed((f"{name}: {count}" for name, count in Counter(names).items()), at_most=30)
