"""From recordings and a recipe to each subject's features."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from jaxtyping import Float

from jaxsel.checks import listed, located
from jaxsel.data.features.base import Band
from jaxsel.data.readers import read_recording
from jaxsel.data.recipe import Files, Recipe
from jaxsel.data.store import Subject


class Source(NamedTuple):
    run: str
    path: Path


class Recording(NamedTuple):
    source: Source
    X: Float[np.ndarray, "trials features"]
    columns: dict[str, tuple[str, Band]]  # feature name -> channel and band
    sensors: list[str]
    events: list[str]
    onsets: Float[np.ndarray, " trials"]
    n_dropped: int


def sort_files(paths: Sequence[Path], files: Files) -> tuple[dict[str, list[Source]], list[Path]]:
    """Return each subject's files in the order of their runs, and the files of unwanted runs."""
    by_subject: dict[str, dict[str, Path]] = {}
    spelling: dict[str, str] = {}
    skipped = []
    for path in paths:
        path.open("rb").close()  # A missing file fails now, not after the others are done.
        with located(path):
            subject, run = files.subject_and_run(path)
            if not files.wants(run):
                skipped.append(path)
                continue
            subject = spelling.setdefault(subject.casefold(), subject)
            runs = by_subject.setdefault(subject, {})
            if run in runs:
                raise ValueError(f"subject {subject}, run {run} is already given by {runs[run]}")
            runs[run] = path
    if not by_subject:
        raise ValueError(
            f"{listed(skipped, 3)}: not among the recipe's files.runs ({listed(files.runs or [])})"
        )
    return {
        subject: [Source(run, runs[run]) for run in sorted(runs, key=lambda run: (len(run), run))]
        for subject, runs in sorted(by_subject.items())
    }, skipped


def prepare_subject(name: str, sources: Sequence[Source], recipe: Recipe) -> Subject:
    recordings = []
    for source in sources:
        with located(source.path), mne.use_log_level("error"):
            recordings.append(_prepare_recording(source, read_recording(source.path), recipe))
    columns = recordings[0].columns
    X = np.concatenate([_aligned(recording, recordings[0]) for recording in recordings])
    _refuse_copies(recordings)
    events = [event for recording in recordings for event in recording.events]
    with located(listed((source.path for source in sources), 3)):
        class_names = _class_names(events, recipe)
    channels, bands = zip(*columns.values(), strict=True)
    return Subject(
        name=name,
        X=X,
        labels=np.array([class_names.index(recipe.epochs.class_of(event)) for event in events]),
        class_names=tuple(class_names),
        runs=np.array([each.source.run for each in recordings for _ in each.events]),
        feature_names=tuple(columns),
        channels=channels,
        bands=tuple(band.name for band in bands),
        band_edges=np.array([(band.low_hz, band.high_hz) for band in bands]),
        sensors=tuple(recordings[0].sensors),
        files=tuple(source.path.name for source in sources),
        n_dropped=sum(recording.n_dropped for recording in recordings),
    )


def prepare_for_model(
    path: Path, recipe: Recipe, channels: Sequence[str], sensors: list[str], events: Sequence[str]
) -> Recording:
    """The features of just these channels. `events` take the place of the recipe's."""
    with mne.use_log_level("error"):
        raw = read_recording(path)
        changes: dict[str, object] = {
            "preprocessing": recipe.preprocessing.narrowed(
                raw, list(dict.fromkeys(channels)), sensors
            )
        }
        if events:
            named = {event: event for event in events}
            changes["epochs"] = recipe.epochs.model_copy(update={"events": named})
        return _prepare_recording(Source("", path), raw, recipe.model_copy(update=changes))


def _prepare_recording(source: Source, raw: mne.io.BaseRaw, recipe: Recipe) -> Recording:
    sensors = recipe.preprocessing.usable_channels(raw)
    recipe.preprocessing.apply(raw)
    epochs = recipe.epochs.cut(raw)
    families = [family.compute(epochs.signals, raw.info["sfreq"]) for family in recipe.features]
    X = np.hstack([family.values.reshape(len(epochs.events), -1) for family in families])
    places = [
        (channel, band) for family in families for channel in raw.ch_names for band in family.bands
    ]
    names = [f"{channel}_{band.name}" for channel, band in places]
    commonest, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"the recipe gives two features the name {commonest!r}")
    if not np.isfinite(X).all():
        trial, column = np.argwhere(~np.isfinite(X))[0]
        raise ValueError(
            f"feature {names[column]} is {X[trial, column]} in the trial at "
            f"{epochs.onsets[trial]:g} s: the channel holds no signal there"
        )
    columns = dict(zip(names, places, strict=True))
    return Recording(source, X, columns, sensors, epochs.events, epochs.onsets, epochs.n_dropped)


def _aligned(recording: Recording, first: Recording) -> Float[np.ndarray, "trials features"]:
    """Order a run's columns like the first run's."""
    for lacking, having in ((recording, first), (first, recording)):
        for name, (channel, _) in having.columns.items():
            if name not in lacking.columns:
                has_channel = any(channel == other for other, _ in lacking.columns.values())
                what = f"feature {name}" if has_channel else f"channel {channel}"
                raise ValueError(
                    f"{lacking.source.path}: {what} is missing, but {having.source.path} has it"
                )
    position = {name: index for index, name in enumerate(recording.columns)}
    return recording.X[:, [position[name] for name in first.columns]]


def _refuse_copies(recordings: Sequence[Recording]) -> None:
    """A copied recording would put the same trials among the training and the test trials."""
    seen: dict[bytes, Path] = {}
    for recording in recordings:
        path = recording.source.path
        for trial in recording.X:
            original = seen.setdefault(trial.tobytes(), path)
            if original != path:
                raise ValueError(f"{path}: it repeats trials of {original}")


def _class_names(events: Sequence[str], recipe: Recipe) -> list[str]:
    found = sorted(set(events))
    wanted = recipe.epochs.events or dict(zip(found, found, strict=True))
    for event in wanted:
        if event not in found:
            raise ValueError(
                f"there is no usable trial of event {event!r} (found: {listed(found)})"
            )
    if len(wanted) < 2:
        raise ValueError(f"there is only one class of event, {found[0]!r}")
    return list(dict.fromkeys(wanted.values()))
