"""From one subject's files and a recipe to its features."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxsel.base.checks import listed, located
from jaxsel.data.blocks import (
    kept_together,
)
from jaxsel.data.epochs import Epochs
from jaxsel.data.feature_table import subjects_in
from jaxsel.data.features.named import NamedFeatures, check_finite, compute_features
from jaxsel.data.recipe import Recipe
from jaxsel.data.recording import UNLABELLED
from jaxsel.data.remarks import filtered_away, idle_keys
from jaxsel.data.run_blocks import blocks_of, classes_of, run_names, with_test_set
from jaxsel.data.runs import RunEpochs, SubjectEpochs, cleaned, read_runs
from jaxsel.data.sources import SubjectFiles
from jaxsel.data.spatial import Spatial
from jaxsel.data.subject import Subject
from jaxsel.data.table import Table


def prepare_subjects(files: SubjectFiles, recipe: Recipe) -> list[Subject]:
    """Files give one subject, unless they name several."""
    content = read_runs(files, recipe, recipe.epochs.cut)
    idle = idle_keys(recipe, files, is_table=isinstance(content, Table))
    if not isinstance(content, Table):
        return [
            _subject(files._replace(name=name or files.name), own, recipe, [*own.notes, *idle])
            for name, own in _by_subject(content).items()
        ]
    content = dataclasses.replace(content, notes=[*content.notes, *idle])
    with located(files.sources[0].path):
        subjects = subjects_in(content, files.sources[0].path, recipe.input, allow_missing=False)
    is_named_by_file = subjects[0].name == files.sources[0].path.name.partition(".")[0]
    return [dataclasses.replace(subjects[0], name=files.name)] if is_named_by_file else subjects


def _by_subject(content: SubjectEpochs) -> dict[str, SubjectEpochs]:
    names = dict.fromkeys(name for run in content.runs for name in run.epochs.owners[:, 0].tolist())
    if len(names) == 1:
        return dict.fromkeys(names, content)
    if n_dropped := sum(run.epochs.n_dropped for run in content.runs):
        content.notes.append(f"Of all subjects in these files, {n_dropped} epochs are dropped")
    return {
        name: content._replace(
            runs=[
                run._replace(epochs=run.epochs.take(is_own)._replace(n_dropped=0, n_marked=0))
                for run in content.runs
                if (is_own := run.epochs.owners[:, 0] == name).any()
            ]
        )
        for name in names
    }


def _subject(
    files: SubjectFiles, content: SubjectEpochs, recipe: Recipe, notes: list[str]
) -> Subject:
    runs, layout = content.runs, content.layout
    place = listed((source.path for source in files.sources), 3)
    with located(place):
        runs = _labelled(runs, recipe, notes)
        if len(lengths := sorted({run.epochs.signals.shape[-1] for run in runs})) > 1:
            raise ValueError(f"epochs have {listed(lengths)} samples: set epochs.start and stop")
        if recipe.epochs.test_share:
            runs = with_test_set(runs, recipe, recipe.epochs.test_share)
        spatial, runs = cleaned(runs, layout, recipe, notes)
        n_channels = len(spatial.channels)
        if recipe.epochs.reject:
            runs = [run._replace(epochs=_calm(run.epochs, n_channels, recipe)) for run in runs]
        class_names = _class_names(runs, recipe)
    n_dropped = sum(run.epochs.n_dropped for run in runs)
    if n_marked := sum(run.epochs.n_marked for run in runs):
        fate = "kept" if recipe.epochs.keep_marked else "dropped; epochs.keep_marked keeps them"
        notes.append(f"{n_marked} trials are marked for rejection in the files, and are {fate}")
    runs = [run for run in runs if len(run.epochs.events)]
    parts, covariances = [], []
    for run in runs:
        with located(run.source.path):
            parts.append(features_of(run.epochs, layout.rate, spatial, recipe))
            if recipe.covariances:
                signals = run.epochs.signals[:, -n_channels:]
                covariances.append(recipe.covariances.compute(signals, layout.rate))
    _refuse_copies(runs, parts)
    is_test = np.concatenate([run.epochs.is_test for run in runs])
    if is_test.all():
        raise ValueError(f"{place}: there are only test trials; give the training files too")
    first, X = parts[0], np.concatenate([part.X for part in parts])
    notes += filtered_away(first.bands, layout.pass_band)
    blocks = blocks_of(runs, recipe, X)
    if blocks.numbers is not None:
        notes.append(kept_together(blocks.numbers))
    sessions = [run.source.session for run in runs for _ in run.epochs.events]
    bands = recipe.covariances.bands if recipe.covariances else {}
    return Subject(
        name=files.name,
        X=X,
        labels=np.array([class_names.index(name) for run in runs for name in classes_of(run)]),
        class_names=tuple(class_names),
        runs=np.array([name for run in runs for name in run_names(run, recipe)]),
        feature_names=tuple(first.names),
        channels=tuple(first.channels),
        bands=tuple(band.name for band in first.bands),
        band_edges=np.array([(band.low_hz, band.high_hz) for band in first.bands]),
        files=tuple(source.path.name for source in files.sources),
        n_dropped=n_dropped,
        is_test=is_test if is_test.any() else None,
        rate=layout.rate,
        sensors=tuple(spatial.sensors),
        spatial=spatial.matrix,
        notes=tuple(notes),
        sessions=np.array(sessions) if all(sessions) else None,
        positions=layout.positions_of(spatial.channels),
        covariances=np.concatenate(covariances) if covariances else None,
        covariance_bands=tuple(bands),
        covariance_edges=np.array(list(bands.values())) if bands else None,
        covariance_spatial=layout.for_covariances.matrix if layout.for_covariances else None,
        blocks=blocks.numbers,
        spans=blocks.spans,
        caveats=(*content.caveats, *blocks.caveats),
        span=np.array(runs[0].epochs.span),
        spellings=tuple(layout.spellings.get(name, name) for name in spatial.sensors),
    )


def features_of(epochs: Epochs, rate: float, spatial: Spatial, recipe: Recipe) -> NamedFeatures:
    signals = epochs.signals[:, : len(spatial.channels)]
    features = compute_features(recipe.features, signals, rate, spatial.channels)
    check_finite(features, epochs.places)
    return features


def _labelled(runs: list[RunEpochs], recipe: Recipe, notes: list[str]) -> list[RunEpochs]:
    n_unlabelled = sum(int(np.sum(run.epochs.events == UNLABELLED)) for run in runs)
    if n_unlabelled == sum(len(run.epochs.events) for run in runs):
        if not recipe.epochs.window:
            raise ValueError("no trial has a label: add a file of true labels, or set input.label")
        return runs
    if n_unlabelled:
        notes.append(f"{n_unlabelled} trials have no label; add the file of their true labels")
    return [run._replace(epochs=run.epochs.take(run.epochs.events != UNLABELLED)) for run in runs]


def _calm(epochs: Epochs, n_channels: int, recipe: Recipe) -> Epochs:
    """Test trials are scored as they come, or the score would not be the official one."""
    return epochs.take(recipe.epochs.is_calm(epochs.signals[:, :n_channels]) | epochs.is_test)


def _class_names(runs: Sequence[RunEpochs], recipe: Recipe) -> list[str]:
    found = sorted({str(event) for run in runs for event in run.epochs.events})
    present = {name for run in runs for name in classes_of(run)}
    has_subjects = any(name for run in runs for name in run.epochs.owners[:, 0])
    if len(present) == 1 and (has_subjects or runs[0].source.label):
        return list(present)  # As a patient has, beside controls.
    for event in {event: None for run in runs for event in run.classes or ()}:
        if event not in found:
            raise ValueError(
                f"there is no usable trial of event {event!r} (found: {listed(found)}); check "
                "epochs.events"
            )
    if missing := [name for name in recipe.epochs.class_names if name not in present]:
        raise ValueError(f"there is no usable trial of class {missing[0]!r}; check epochs.events")
    if len(present) < (1 if recipe.epochs.window else 2):
        cause = (
            f"only one class of event, {found[0]!r}" if found else "no trial below epochs.reject"
        )
        way_out = "give the other classes' files or labels too" if found else "raise it"
        raise ValueError(f"there is {cause}; {runs[0].hint or way_out}")
    return list(dict.fromkeys([*recipe.epochs.class_names, *sorted(present)]))


def _refuse_copies(runs: Sequence[RunEpochs], parts: Sequence[NamedFeatures]) -> None:
    """A copied recording would put the same trials among the training and the test trials."""
    seen: dict[bytes, Path] = {}
    for run, part in zip(runs, parts, strict=True):
        for trial in part.X:
            original = seen.setdefault(trial.tobytes(), run.source.path)
            if original != run.source.path:
                raise ValueError(
                    f"{run.source.path}: it repeats trials of {original}; leave one out"
                )
