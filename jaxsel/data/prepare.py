"""Compute one subject's features from its files and a recipe."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError, listed, located
from jaxsel.data.bank import Bank, Cells
from jaxsel.data.features.named import NamedFeatures, check_finite, compute_features
from jaxsel.data.joining import has_the_same_features, joined_subjects
from jaxsel.data.origins.copies import refuse_repeats
from jaxsel.data.origins.of_epochs import origin_of
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.banking import Epoch, bank_features, coefficients
from jaxsel.data.signals.blocks import (
    kept_together,
)
from jaxsel.data.signals.epochs import Epochs
from jaxsel.data.signals.recording import UNLABELLED
from jaxsel.data.signals.remarks import filtered_away, idle_keys
from jaxsel.data.signals.run_blocks import blocks_of, classes_of, run_names, with_test_set
from jaxsel.data.signals.runs import (
    RunEpochs,
    SubjectEpochs,
    cleaned,
    read_runs,
    read_without_faults,
)
from jaxsel.data.signals.spatial import Spatial
from jaxsel.data.sources.files import SubjectFiles
from jaxsel.data.subject import Subject
from jaxsel.data.tables.continuous import as_numbers, is_continuous
from jaxsel.data.tables.feature_table import subjects_in
from jaxsel.data.tables.table import Table


@dataclasses.dataclass
class Outcome:
    """The subjects that were prepared from one set of files, and those that failed.

    Attributes:
        failures: Why each of the others could not be prepared.
        doubts: For subjects with one class: what is wrong, unless all have one, as patients do.
        needs_a_cohort: Whether faulty channels were left out, which only a cohort allows.
    """

    subjects: list[Subject] = dataclasses.field(default_factory=list)
    failures: dict[str, str] = dataclasses.field(default_factory=dict)
    doubts: dict[str, str] = dataclasses.field(default_factory=dict)
    needs_a_cohort: bool = False


def prepare_subjects(files: SubjectFiles, recipe: Recipe) -> list[Subject]:
    """Return the subjects of these files, or raise what is wrong with any."""
    outcome = _outcome(files, recipe, may_exclude=False)
    if causes := list((outcome.failures | outcome.doubts).values()):
        raise InputError(causes[0])
    return outcome.subjects


def try_to_prepare(files: SubjectFiles, recipe: Recipe, is_in_a_cohort: bool) -> Outcome:
    """Prepare the subjects of these files, and return any failure instead of raising it.

    In a cohort a few faulty channels are left out, since no recipe can exclude those of each
    person.
    """
    try:
        return _outcome(files, recipe, is_in_a_cohort)
    except InputError as error:
        if os.environ.get("JAXSEL_DEBUG"):
            raise
        return Outcome(failures={files.name: str(error)})


def _outcome(files: SubjectFiles, recipe: Recipe, may_exclude: bool) -> Outcome:
    try:
        content = read_runs(files, recipe, recipe.epochs.cut)
    except InputError:
        if not may_exclude:
            raise
    else:
        return _of_content(content, files, recipe)
    content = read_without_faults(files, recipe, recipe.epochs.cut)
    return dataclasses.replace(_of_content(content, files, recipe), needs_a_cohort=True)


def _of_content(
    content: SubjectEpochs | list[Table], files: SubjectFiles, recipe: Recipe
) -> Outcome:
    notes = [*files.notes, *idle_keys(recipe, files, is_table=isinstance(content, list))]
    if isinstance(content, list):
        return Outcome(_of_tables(content, files, recipe, notes))
    outcome = Outcome()
    people = _by_person(content, files.name, recipe)
    for name, own in people.items():
        try:
            subject, doubt = _subject(files._replace(name=name), own, recipe, [*own.notes, *notes])
        except InputError as error:
            if len(people) == 1:
                raise
            outcome.failures[name] = str(error)
        else:
            outcome.subjects.append(subject)
            if doubt and len(people) == 1:
                outcome.doubts[name] = doubt
    return outcome


def _of_tables(
    tables: Sequence[Table], files: SubjectFiles, recipe: Recipe, notes: Sequence[str]
) -> list[Subject]:
    """Return the subjects of one table, or the one subject whose runs are several tables."""
    parts: list[Subject] = []
    for table, source in zip(tables, files.sources, strict=True):
        with located(source.path):
            table = replace(table, notes=[*table.notes, *notes])
            subjects = subjects_in(table, source.path, recipe.input, allow_missing=False)
            if subjects[0].name != source.path.name.partition(".")[0] and len(tables) == 1:
                return subjects
            if len(subjects) > 1:
                raise InputError("a table of several subjects cannot be one of several runs")
            if parts and not has_the_same_features(subjects[0], parts[0]):
                raise InputError(f"its features are not those of {parts[0].files[0]}")
        own = subjects[0].in_order(parts[0].feature_names) if parts else subjects[0]
        parts.append(replace(own, name=source.run_name))
    if len(parts) == 1:
        return [replace(parts[0], name=files.name)]
    sessions = [source.session for source in files.sources]
    lengths = [len(part.X) for part in parts]
    has_runs = any(len(set(part.runs)) > 1 for part in parts)
    whole = joined_subjects(files.name, parts)
    return [
        replace(
            whole,
            runs=whole.runs if has_runs else np.repeat([part.name for part in parts], lengths),
            sessions=np.repeat(sessions, lengths) if all(sessions) else None,  # type: ignore[arg-type]
        )
    ]


def _by_person(content: SubjectEpochs, name: str, recipe: Recipe) -> dict[str, SubjectEpochs]:
    """Split the epochs by person.

    Files that hold one person keep their name, unless the recipe says where that stands.
    """
    origin = origin_of(content.runs, recipe.input)
    if len(people := list(origin.people())) == 1:
        return {people[0] if recipe.input.subject and people[0] else name: content}
    if n_dropped := sum(run.epochs.n_dropped for run in content.runs):
        content.notes.append(f"Of all subjects in these files, {n_dropped} epochs are dropped")
    ends = np.cumsum([len(run.epochs.events) for run in content.runs])
    pairs = list(zip(content.runs, np.split(origin.person, ends[:-1]), strict=True))
    return {
        person or name: content._replace(
            runs=[
                run._replace(
                    epochs=run.epochs.take(whose == person)._replace(n_dropped=0, n_marked=0)
                )
                for run, whose in pairs
                if person in whose
            ]
        )
        for person in people
    }


def _subject(
    files: SubjectFiles, content: SubjectEpochs, recipe: Recipe, notes: list[str]
) -> tuple[Subject, str]:
    """Return the subject, and any doubt about its having one class."""
    runs = content.runs
    layout = content.layout
    place = listed((source.path for source in files.sources), 3)
    with located(place):
        runs = _labelled(runs, recipe, notes)
        if len(lengths := sorted({run.epochs.signals.shape[-1] for run in runs})) > 1:
            raise InputError(f"epochs have {listed(lengths)} samples: set epochs.start and stop")
        if recipe.epochs.test_share:
            runs = with_test_set(runs, recipe, recipe.epochs.test_share)
        spatial, runs = cleaned(runs, layout, recipe, notes)
        n_channels = len(spatial.channels)
        if recipe.epochs.reject:
            runs = [run._replace(epochs=_calm(run.epochs, n_channels, recipe)) for run in runs]
        target = _target(runs, recipe)
        if target is None:
            class_names, doubt = _class_names(runs, recipe, notes)
        else:
            class_names, doubt = [str(recipe.input.target)], ""
        cells = _cells(runs[0].epochs, layout.rate, recipe, notes)
        span = runs[0].epochs.span
    n_dropped = sum(run.epochs.n_dropped for run in runs)
    if n_marked := sum(run.epochs.n_marked for run in runs):
        fate = "kept" if recipe.epochs.keep_marked else "dropped; epochs.keep_marked keeps them"
        notes.append(f"{n_marked} trials are marked for rejection in the files, and are {fate}")
    runs = [run for run in runs if len(run.epochs.events)]
    parts = []
    covariances = []
    banks = []
    for run in runs:
        with located(run.source.path):
            epochs = run.epochs._replace(span=span)  # Files of one length may count time otherwise.
            parts.append(features_of(epochs, layout.rate, spatial, recipe, cells))
            plain = epochs._replace(signals=epochs.signals[:, -n_channels:])
            if recipe.covariances:
                covariances.append(recipe.covariances.compute(plain.signals, layout.rate))
            if cells:
                banks.append(bank_of(plain, layout.rate, recipe, cells))
    refuse_repeats(
        [run.source.path for run in runs], [part.X for part in parts], list(map(classes_of, runs))
    )
    is_test = np.concatenate([run.epochs.is_test for run in runs])
    if is_test.all():
        raise InputError(f"{place}: there are only test trials; give the training files too")
    first = parts[0]
    X = np.concatenate([part.X for part in parts])
    notes += filtered_away(first.bands, layout.pass_band)
    origin = origin_of(runs, recipe.input)
    blocks = blocks_of(runs, recipe, X) if target is None else origin.sources()
    if blocks.numbers is not None:
        notes += [*blocks.notes, kept_together(blocks.numbers)]
    labels = np.zeros(len(X), int)
    if target is None:
        labels = np.array([class_names.index(name) for run in runs for name in classes_of(run)])
    bands = recipe.covariances.bands if recipe.covariances else {}
    subject = Subject(
        name=files.name,
        X=X,
        labels=labels,
        class_names=tuple(class_names),
        runs=run_names(runs, origin, recipe),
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
        sessions=origin.sessions,
        positions=layout.positions_of(spatial.channels),
        covariances=np.concatenate(covariances) if covariances else None,
        covariance_bands=tuple(bands),
        covariance_edges=np.array(list(bands.values())) if bands else None,
        covariance_spatial=layout.for_covariances.matrix if layout.for_covariances else None,
        blocks=blocks.numbers,
        spans=blocks.spans,
        caveats=tuple(blocks.caveats),
        span=np.array(runs[0].epochs.span),
        spellings=tuple(layout.spellings.get(name, name) for name in spatial.sensors),
        bank=replace(sum(banks[1:], banks[0]), channels=tuple(spatial.channels)) if banks else None,
        label_is_listed=files.sources[0].is_listed,
        target=target,
    )
    return subject, doubt and f"{place}: {doubt}"


def features_of(
    epochs: Epochs, rate: float, spatial: Spatial, recipe: Recipe, cells: Cells | None = None
) -> NamedFeatures:
    """Compute the recipe's features. If it names none, they are those of its bank."""
    own = epochs._replace(signals=epochs.signals[:, : len(spatial.channels)])
    if recipe.features:
        features = compute_features(recipe.features, own.signals, rate, spatial.channels)
    else:
        cells = cells or _cells(epochs, rate, recipe, [])
        assert cells is not None
        features = bank_features(bank_of(own, rate, recipe, cells), spatial.channels)
    check_finite(features, epochs.places)
    return features


def bank_of(epochs: Epochs, rate: float, recipe: Recipe, cells: Cells) -> Bank:
    has_baseline = recipe.epochs.baseline is not None
    return Bank(coefficients(epochs.signals, rate, epochs.span, cells, has_baseline), cells)


def _cells(epochs: Epochs, rate: float, recipe: Recipe, notes: list[str]) -> Cells | None:
    if recipe.bank is None:
        return None
    steps = recipe.preprocessing
    epoch = Epoch(epochs.span, rate)
    if steps.band_pass:
        epoch = epoch._replace(passed=(steps.band_pass.low, steps.band_pass.high))
    cells, said = recipe.bank.cells(epoch, steps.reference in (["average"], ["laplacian"]))
    notes += said
    return cells


def _labelled(runs: list[RunEpochs], recipe: Recipe, notes: list[str]) -> list[RunEpochs]:
    n_unlabelled = sum(int(np.sum(run.epochs.events == UNLABELLED)) for run in runs)
    if n_unlabelled == sum(len(run.epochs.events) for run in runs):
        if not recipe.epochs.window:
            raise InputError("no trial has a label: add a file of true labels, or set input.label")
        return runs
    if n_unlabelled:
        notes.append(f"{n_unlabelled} trials have no label; add the file of their true labels")
    return [run._replace(epochs=run.epochs.take(run.epochs.events != UNLABELLED)) for run in runs]


def _calm(epochs: Epochs, n_channels: int, recipe: Recipe) -> Epochs:
    """Drop the training epochs above `epochs.reject`.

    All test trials are kept, or the score would not be the official one.
    """
    return epochs.take(recipe.epochs.is_calm(epochs.signals[:, :n_channels]) | epochs.is_test)


def _target(runs: Sequence[RunEpochs], recipe: Recipe) -> Float[np.ndarray, " trials"] | None:
    """Return the trials' continuous target, if the recipe names one. Refuse one as classes."""
    texts = [name for run in runs for name in classes_of(run)]
    if not recipe.input.target:
        if is_continuous(texts) and not recipe.epochs.class_names:
            raise InputError(
                f"the labels are {len(set(texts))} different numbers, and so no classes: name them "
                "as input.target, or list the classes in epochs.events"
            )
        return None
    target = as_numbers(texts)
    for trial in np.flatnonzero(np.isnan(target)).tolist():
        place = [place for run in runs for place in run.epochs.places][trial]
        raise InputError(f"the target of {place} is {texts[trial]!r}, and not a finite number")
    return target


def _class_names(
    runs: Sequence[RunEpochs], recipe: Recipe, notes: list[str]
) -> tuple[list[str], str]:
    """Return the classes, and what would be wrong if there is only one.

    One class is right for a patient beside controls, which only the other subjects can show.
    """
    found = sorted({str(event) for run in runs for event in run.epochs.events})
    present = {name for run in runs for name in classes_of(run)}
    if len(present) == 1 and (runs[0].source.label or recipe.input.subject):
        return list(present), ""
    wanted = {event: name for run in runs for event, name in (run.classes or {}).items()}
    absent = [event for event in wanted if event not in found]
    fault = ""
    if lost := [event for event in absent if wanted[event] not in present]:
        fault = (
            f"there is no usable trial of event {lost[0]!r} (found: {listed(found)}); check "
            "epochs.events"
        )
    elif missing := [name for name in recipe.epochs.class_names if name not in present]:
        fault = f"there is no usable trial of class {missing[0]!r}; check epochs.events"
    elif len(present) < (1 if recipe.epochs.window else 2):
        cause = (
            f"only one class of event, {found[0]!r}" if found else "no trial below epochs.reject"
        )
        way_out = "give the other classes' files or labels too" if found else "raise it"
        fault = f"there is {cause}; {runs[0].hint or way_out}"
    if fault and len(present) != 1:
        raise InputError(fault)
    if fault:
        return list(present), fault
    if absent:
        notes.append(f"There is no usable trial of event {listed(map(repr, absent))}")
    return list(dict.fromkeys([*recipe.epochs.class_names, *sorted(present)])), ""
