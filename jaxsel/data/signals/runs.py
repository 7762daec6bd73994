"""One subject's files as preprocessed epochs, with the same channels and rate in every run."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError, listed, located
from jaxsel.data.features.base import Signals
from jaxsel.data.filling import MOST_LACKED
from jaxsel.data.readers.files import idle_options, marked_as_bad, read_file, with_options
from jaxsel.data.readers.headsets import may_hold_signals
from jaxsel.data.readers.targets import take_from_channel
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals import overlaps
from jaxsel.data.signals.channels import channel_key, find_channels, standard_name
from jaxsel.data.signals.epochs import Epochs
from jaxsel.data.signals.levels import match_units
from jaxsel.data.signals.preprocessing import FaultyChannels
from jaxsel.data.signals.recording import Recording
from jaxsel.data.signals.remarks import odd_size, remarks_on
from jaxsel.data.signals.spatial import Spatial
from jaxsel.data.sources.files import Source, SubjectFiles
from jaxsel.data.sources.labels import Labeller
from jaxsel.data.tables.table import Table

# A preprocessed recording and its events' classes -> its epochs
Cut: TypeAlias = Callable[[Recording, dict[str, str] | None], Epochs]
_WRONG_RATE = 0.1  # as a share of the stated one
_MIXED = "a table of features and a recording cannot be runs of one subject; leave one out"


class ChannelLayout(NamedTuple):
    """The channels and the rate that a subject's first run sets for all its runs."""

    path: Path
    spatial: Spatial
    roles: tuple[list[str], list[str], list[str]]
    rate: float
    positions: dict[str, list[float]]  # as the file gives them
    # If covariances and a bank need channels of their own, those follow the others in every epoch.
    for_covariances: Spatial | None = None
    pass_band: tuple[float, float] | None = None
    spellings: Mapping[str, str] = MappingProxyType({})

    @property
    def computed(self) -> Spatial:
        if self.for_covariances is None:
            return self.spatial
        rows = np.vstack([self.spatial.matrix, self.for_covariances.matrix])
        plain = [f"{name} without the Laplacian" for name in self.spatial.channels]
        return Spatial([*self.spatial.channels, *plain], self.spatial.sensors, rows)

    def positions_of(self, channels: list[str]) -> Float[np.ndarray, "channels 3"] | None:
        """Return these channels' positions, with NaN where the file gives none."""
        places = np.array([self.positions.get(name, [np.nan] * 3) for name in channels])
        return places if np.isfinite(places).any() else None


class RunEpochs(NamedTuple):
    source: Source
    epochs: Epochs
    classes: dict[str, str] | None
    hint: str = ""  # what to do if it has too few classes
    is_sorted: bool = False  # by class, and not as it was recorded


class SubjectEpochs(NamedTuple):
    runs: list[RunEpochs]
    layout: ChannelLayout
    notes: list[str]


def read_runs(files: SubjectFiles, recipe: Recipe, cut: Cut) -> SubjectEpochs | list[Table]:
    """Read, preprocess and cut each of a subject's runs.

    Tables of features are returned as they are.
    """
    labeller = Labeller(files, recipe)
    runs = []
    tables: list[Table] = []
    layout = None
    notes = []
    probes = {}
    sizes = []
    # A channel that one run marks as bad is left out of all.
    bad = {standard_name(name) for source in files.sources for name in _bad_in(source)}
    codes: dict[str, tuple[str, Path]] = {}
    for number, source in enumerate(files.sources):
        with located(source.path):
            content, idle = read_source(source, recipe, labeller)
            notes += idle
            if isinstance(content, Table):
                _check_table(content, number == len(tables))
                tables.append(dataclasses.replace(content, notes=[*content.notes, *idle]))
                continue
            if tables:
                raise InputError(_MIXED)
        content.types = [
            "bad" if standard_name(name) in bad else kind
            for name, kind in zip(content.channels, content.types, strict=True)
        ]
        layout = _same_layout(content, source.path, recipe, layout)
        with located(source.path):
            _check_rate(content, recipe)
            classes = None if source.label else recipe.epochs.events_of(source.run)
            _check_codes(content, source.path, classes, codes)
            channels = recipe.preprocessing.apply(content, layout.computed)
            epochs = cut(channels, classes)
            if content.is_epoched:
                probes[number] = _probes(content, layout, epochs)
        if files.gain != 1:
            epochs = epochs._replace(signals=files.gain * epochs.signals)
        spans = epochs.spans + number * overlaps.FAR
        epochs = epochs._replace(is_test=epochs.is_test | source.is_test, spans=spans)
        runs.append(RunEpochs(source, epochs, classes, content.hint, content.is_sorted))
        notes += [*channels.notes, *remarks_on(content, recipe.preprocessing)]
        sizes += odd_size(content) if files.gain == 1 else []
        del content, channels
    if tables:
        return tables
    labeller.check_all_are_used()
    assert layout is not None
    if recipe.preprocessing.match_units:
        with located(listed((source.path for source in files.sources), 3)):
            by_file = {run.source.path: run.epochs for run in runs}
            sizes = match_units(by_file, layout.rate, recipe) or sizes
    return SubjectEpochs(_placed(runs, probes), layout, list(dict.fromkeys(notes + sizes)))


def read_without_faults(
    files: SubjectFiles, recipe: Recipe, cut: Cut
) -> SubjectEpochs | list[Table]:
    """Read a subject's runs without their flat and railed channels, if those are few."""
    faulty: list[str] = []
    first_error = None
    while True:
        steps = recipe.preprocessing
        unwanted = {standard_name(name) for name in faulty}
        wanted = steps.channels and [n for n in steps.channels if standard_name(n) not in unwanted]
        steps = steps.model_copy(update={"exclude": [*steps.exclude, *faulty], "channels": wanted})
        try:
            content = read_runs(files, recipe.model_copy(update={"preprocessing": steps}), cut)
            break
        except InputError as error:
            first_error = first_error or error
            cause = error.__cause__
            if not isinstance(cause, FaultyChannels) or set(cause.names) <= set(faulty):
                raise first_error from None
            faulty += cause.names
    if first_error and isinstance(content, SubjectEpochs):
        if len(faulty) > MOST_LACKED * (len(faulty) + len(content.layout.spatial.channels)):
            raise first_error
        content.notes.append(f"Left out, as they are flat or railed: {listed(faulty, 30)}")
    return content


def read_source(
    source: Source, recipe: Recipe, labeller: Labeller
) -> tuple[Recording | Table, list[str]]:
    """Read one run with its labels.

    Also return a warning of the options that have no effect on it.
    """
    content: Recording | Table
    options = recipe.input
    if source.is_listed:
        options = options.model_copy(update={"label": None, "target": None, "threshold": None})
    if source.recording:
        content = with_options(source.recording, options)
        if options.target:
            take_from_channel(content, options.target)
    else:
        content = read_file(source.path, options, labeller.own_labels(source))
    if isinstance(content, Recording):
        labeller.label(content, source)
    return content, idle_options(source.path, content, options)


def _bad_in(source: Source) -> list[str]:
    return source.recording.of_type("bad") if source.recording else marked_as_bad(source.path)


def _check_rate(recording: Recording, recipe: Recipe) -> None:
    """Refuse a stated rate that the time stamps contradict.

    Every frequency would be misnamed, and every epoch of another length.
    """
    stated = recording.rate
    stamped = recording.stamped_rate
    if stated and stamped and abs(stamped / stated - 1) > _WRONG_RATE and not recipe.input.rate:
        raise InputError(
            f"it states {stated:g} Hz, but its time stamps show {stamped:.1f} Hz; give the true "
            "rate as input.rate"
        )


def _check_codes(
    recording: Recording,
    path: Path,
    classes: dict[str, str] | None,
    seen: dict[str, tuple[str, Path]],
) -> None:
    """Refuse a code in the recipe that means different events in two runs.

    MNE numbers each file's events anew.
    """
    for code, name in recording.event_names.items():
        earlier, other = seen.setdefault(code, (name, path))
        if code in (classes or ()) and not name.isdecimal() and name != earlier:
            raise InputError(
                f"the code {code} means {name!r}, but {earlier!r} in {other}; give the events by "
                "name in epochs.events"
            )


def _probes(recording: Recording, layout: ChannelLayout, epochs: Epochs) -> Signals:
    """Return a few channels of the epochs, before any filter has changed their ends."""
    names = find_channels(sorted(layout.spatial.sensors), recording.channels)
    rows = [recording.channels.index(name) for name in names[: overlaps.N_CHANNELS]]
    first, last = (round((t - recording.first_time) * (recording.rate or 1)) for t in epochs.span)
    return recording.signals[:, rows, max(first, 0) : max(last, first + 1)][epochs.numbers].astype(
        float
    )


def _placed(runs: list[RunEpochs], probes: dict[int, Signals]) -> list[RunEpochs]:
    """Give the epochs of epoched files spans that overlap where their samples do."""
    for length in {each.shape[-1] for each in probes.values()}:
        own = {number: each for number, each in probes.items() if each.shape[-1] == length}
        n_before = len(runs) + sum(len(each) for each in probes.values() if each.shape[-1] < length)
        spans = overlaps.spans_of(np.concatenate(list(own.values()))) + n_before * overlaps.FAR
        parts = np.split(spans, np.cumsum([len(each) for each in own.values()])[:-1])
        for number, part in zip(own, parts, strict=True):
            runs[number] = runs[number]._replace(epochs=runs[number].epochs._replace(spans=part))
    return runs


def _check_table(table: Table, follows_only_tables: bool) -> None:
    if may_hold_signals(table):
        raise InputError(
            "these look like samples, but of no stated rate: set input.rate in a recipe"
        )
    if not follows_only_tables:
        raise InputError(_MIXED)


def _same_layout(
    recording: Recording, path: Path, recipe: Recipe, first: ChannelLayout | None
) -> ChannelLayout:
    steps = recipe.preprocessing
    with located(path):
        rate = steps.resample or recording.rate or 0
        on_scalp = recording.of_type("eeg")
        positions = {
            name: list(place)
            for name, place in recording.positions.items()
            if name in on_scalp and len(place) == 3
        }
        own = ChannelLayout(path, steps.spatial(recording), steps.roles(recording), rate, positions)
    if first is None:
        is_wanted = recipe.covariances or recipe.bank
        plain = steps.for_covariances(own.spatial, own.roles[0]) if is_wanted else None
        return own._replace(
            for_covariances=plain, pass_band=recording.pass_band, spellings=recording.spellings
        )
    for lacking, having in ((own, first), (first, own)):
        present = set(map(channel_key, lacking.spatial.sensors))
        for name in having.spatial.sensors:
            if channel_key(name) not in present:
                raise InputError(
                    f"{lacking.path}: channel {name} is missing, but {having.path} has it; "
                    "list the channels that all runs have in preprocessing.channels"
                )
    if own.rate and abs(own.rate / first.rate - 1) > 1e-6:
        raise InputError(
            f"{path}: its rate is {own.rate:g} Hz, but that of {first.path} is {first.rate:g} Hz: "
            "set preprocessing.resample"
        )
    return first


def cleaned(
    runs: list[RunEpochs], layout: ChannelLayout, recipe: Recipe, notes: list[str]
) -> tuple[Spatial, list[RunEpochs]]:
    """Apply the ICA, if there is one, and keep the wanted channels."""
    spatial = layout.spatial
    brain, eyes, wanted = layout.roles
    if recipe.preprocessing.ica is None:
        return spatial, runs
    training = np.concatenate([run.epochs.signals[~run.epochs.is_test] for run in runs])
    if not len(training):
        raise InputError("there are only test trials")
    of_brain, of_eyes, kept = (
        [spatial.channels.index(name) for name in names] for names in (brain, eyes, wanted)
    )
    cleaning = recipe.preprocessing.ica.fit(
        training[:, of_brain], training[:, of_eyes], layout.rate, brain
    )
    matrix = np.eye(len(spatial.channels))
    matrix[np.ix_(of_brain, of_brain)] = cleaning.matrix
    which = "the training" if any(run.epochs.is_test.any() for run in runs) else "all"
    removed = f" ({'; '.join(cleaning.removed)})" if cleaning.removed else ""
    notes.append(f"ICA of {which} {len(training)} trials removed {len(cleaning.removed)}{removed}")
    return spatial._replace(matrix=matrix @ spatial.matrix).only(wanted), [
        run._replace(epochs=run.epochs._replace(signals=matrix[kept] @ run.epochs.signals))
        for run in runs
    ]
