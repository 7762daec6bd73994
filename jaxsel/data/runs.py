"""One subject's files as preprocessed epochs, with the same channels and rate in every run."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxsel.checks import located
from jaxsel.data.epochs import Epochs
from jaxsel.data.labels import Labeller
from jaxsel.data.readers.files import read_file
from jaxsel.data.readers.headsets import may_hold_signals
from jaxsel.data.recipe import Recipe
from jaxsel.data.recording import Recording
from jaxsel.data.sources import Source, SubjectFiles
from jaxsel.data.spatial import Spatial
from jaxsel.data.table import Table

# A preprocessed recording and its events' classes -> its epochs
Cut: TypeAlias = Callable[[Recording, dict[str, str] | None], Epochs]


class Layout(NamedTuple):
    """What the first run sets for all."""

    path: Path
    spatial: Spatial
    roles: tuple[list[str], list[str], list[str]]
    rate: float
    positions: dict[str, list[float]]  # as the file gives them
    # If covariances need channels of their own, those follow the others in every epoch.
    for_covariances: Spatial | None = None

    @property
    def computed(self) -> Spatial:
        if self.for_covariances is None:
            return self.spatial
        rows = np.vstack([self.spatial.matrix, self.for_covariances.matrix])
        plain = [f"{name} without the Laplacian" for name in self.spatial.channels]
        return Spatial([*self.spatial.channels, *plain], self.spatial.sensors, rows)

    def positions_of(self, channels: list[str]) -> Float[np.ndarray, "channels 3"] | None:
        """NaN where the file gives none."""
        places = np.array([self.positions.get(name, [np.nan] * 3) for name in channels])
        return places if np.isfinite(places).any() else None


class Run(NamedTuple):
    source: Source
    epochs: Epochs
    classes: dict[str, str] | None


class Runs(NamedTuple):
    runs: list[Run]
    layout: Layout
    notes: list[str]


def read_runs(files: SubjectFiles, recipe: Recipe, cut: Cut) -> Runs | Table:
    """A table of features is returned as it is."""
    labeller = Labeller(files, recipe)
    runs, layout, notes = [], None, []
    for source in files.sources:
        with located(source.path):
            content = read_file(source.path, recipe.input)
            if isinstance(content, Table):
                _check_table(content, files)
                return content
            labeller.label(content, source)
        layout = _same_layout(content, source.path, recipe, layout)
        with located(source.path):
            classes = None if source.label else recipe.epochs.events_of(source.run)
            channels = recipe.preprocessing.apply(content, layout.computed)
            epochs = cut(channels, classes)
        runs.append(Run(source, epochs._replace(is_test=epochs.is_test | source.is_test), classes))
        notes += content.notes
        del content, channels
    labeller.check_all_are_used()
    assert layout is not None
    return Runs(runs, layout, list(dict.fromkeys(notes)))


def _check_table(table: Table, files: SubjectFiles) -> None:
    if may_hold_signals(table):
        raise ValueError(
            "these look like samples, but of no stated rate: set input.rate in a recipe"
        )
    if len(files.sources) > 1:
        raise ValueError(
            "a table of features cannot be one of several runs; join them in one table"
        )


def _same_layout(recording: Recording, path: Path, recipe: Recipe, first: Layout | None) -> Layout:
    steps = recipe.preprocessing
    with located(path):
        rate = steps.resample or recording.rate or 0
        on_scalp = recording.of_type("eeg")
        positions = {
            name: list(place)
            for name, place in recording.positions.items()
            if name in on_scalp and len(place) == 3
        }
        own = Layout(path, steps.spatial(recording), steps.roles(recording), rate, positions)
    if first is None:
        plain = steps.for_covariances(own.spatial, own.roles[0]) if recipe.covariances else None
        return own._replace(for_covariances=plain)
    for lacking, having in ((own, first), (first, own)):
        present = {name.casefold() for name in lacking.spatial.sensors}
        for name in having.spatial.sensors:
            if name.casefold() not in present:
                raise ValueError(
                    f"{lacking.path}: channel {name} is missing, but {having.path} has it"
                )
    if own.rate and abs(own.rate / first.rate - 1) > 1e-6:
        raise ValueError(
            f"{path}: its rate is {own.rate:g} Hz, but that of {first.path} is {first.rate:g} Hz: "
            "set preprocessing.resample"
        )
    return first


def cleaned(
    runs: list[Run], layout: Layout, recipe: Recipe, notes: list[str]
) -> tuple[Spatial, list[Run]]:
    """Apply the ICA, if there is one, and keep the wanted channels."""
    spatial, (brain, eyes, wanted) = layout.spatial, layout.roles
    if recipe.preprocessing.ica is None:
        return spatial, runs
    training = np.concatenate([run.epochs.signals[~run.epochs.is_test] for run in runs])
    if not len(training):
        raise ValueError("there are only test trials")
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
