"""Prepare many subjects: in parallel, one at a time in memory, and only those that changed."""

import os
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, suppress
from functools import partial
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import joblib

from jaxsel import __version__
from jaxsel.base.checks import InputError, listed
from jaxsel.base.digests import digest
from jaxsel.base.paths import user_path
from jaxsel.data.prepare import Outcome, try_to_prepare
from jaxsel.data.readers import bids, event_files
from jaxsel.data.readers.files import companions
from jaxsel.data.readers.side_tables import side_table
from jaxsel.data.recipes.recipe import Recipe, read_recipe, recipe_from
from jaxsel.data.roster import Prepared, Roster
from jaxsel.data.signals.subject_units import with_gains
from jaxsel.data.sources import moabb
from jaxsel.data.sources.files import SubjectFiles, sort_files
from jaxsel.data.sources.in_memory import from_objects
from jaxsel.data.sources.participants import with_listed_classes
from jaxsel.data.store import Reusable, Store, load, version_for, write_store
from jaxsel.data.subject import Subject

# Raise this when a change reads files otherwise, so that stored subjects are not reused.
_REVISION = 7
# Below this much to read, starting other processes takes longer than the work.
_WORTH_PROCESSES_BYTES = 250e6
_COHORT = 3  # subjects, or more


class _Reliance(NamedTuple):
    """The ways in which a prepared subject depends on the other subjects.

    They are part of its key.
    """

    needs_a_cohort: bool
    has_doubt: bool  # about its one class, which is right only if all have one


def study_of(paths: Sequence[Path], recipe: Recipe) -> tuple[list[SubjectFiles], list[str]]:
    """Return each subject's files, with any class that a list gives it, and notes on them."""
    study, notes = sort_files(paths, recipe.files)
    study, more = with_listed_classes(study, recipe)
    return with_gains(study, recipe), notes + more


def key_of(files: SubjectFiles, recipe: Recipe) -> str:
    """Return a digest of the files with their roles and side files, the recipe and the versions."""
    versions = __version__, _REVISION, version("mne")
    beside = [(companions(each.path), _in_its_data_set(each.path)) for each in files.sources]
    return digest(versions, recipe.model_dump(mode="json"), files, beside)


def _in_its_data_set(path: Path) -> list[str] | None:
    """Return the columns that name a BIDS recording's events. Other subjects' files have a say."""
    if not bids.is_in_a_data_set(path):
        return None
    if side := event_files.events_of(path):
        with suppress(InputError), side_table(side) as table:  # Reading it reports any damage.
            return event_files.class_columns(table, path)
    return []


def _paths(files: SubjectFiles) -> list[Path]:
    own = [source.path for source in files.sources]
    return [*own, *(each for path in own for each in companions(path)), *files.true_labels]


def prepare_all(
    study: Sequence[SubjectFiles], recipe: Recipe, earlier: Path, jobs: int | None
) -> Iterator[Prepared]:
    """Yield the subjects in order. Those that the store at `earlier` has unchanged come from it."""
    stored = Reusable(earlier)
    keys = [key_of(files, recipe) for files in study]
    is_cohort = len(study) >= _COHORT
    allowed = list(map(_Reliance._make, product({False, is_cohort}, (False, True))))
    found = [next((one for one in allowed if digest(key, one) in stored), None) for key in keys]
    new = [files for files, reliance in zip(study, found, strict=True) if reliance is None]
    if jobs is None:
        n_bytes = sum(path.stat().st_size for files in new for path in _paths(files))
        is_worthwhile = n_bytes > _WORTH_PROCESSES_BYTES or recipe.preprocessing.ica
        jobs = joblib.cpu_count() if is_worthwhile else 1
    jobs = min(jobs, len(new))
    prepare_one = partial(try_to_prepare, recipe=recipe, is_in_a_cohort=is_cohort)
    with closing(_in_parallel(new, prepare_one, max(jobs, 1))) as fresh:
        for files, key, reliance in zip(study, keys, found, strict=True):
            if reliance is None:
                yield _keyed(next(fresh), key)
            elif subjects := stored.read(digest(key, reliance)):
                yield _keyed(_as_stored(subjects, files, reliance), key)._replace(is_reused=True)
            else:
                yield _keyed(prepare_one(files), key)


def _keyed(outcome: Outcome, key: str) -> Prepared:
    return Prepared(outcome, digest(key, _Reliance(outcome.needs_a_cohort, bool(outcome.doubts))))


def _as_stored(subjects: list[Subject], files: SubjectFiles, reliance: _Reliance) -> Outcome:
    """Return stored subjects as an `Outcome`, with any doubt about their having one class.

    The other subjects must settle that anew.
    """
    place = listed((source.path for source in files.sources), 3)
    doubts = {
        subject.name: f"{place}: there is only one class of event, {str(subject.y[0])!r}; give "
        "the other classes' files or labels too"
        for subject in subjects
        if reliance.has_doubt
    }
    return Outcome(subjects, doubts=doubts, needs_a_cohort=reliance.needs_a_cohort)


def _in_parallel(
    study: Sequence[SubjectFiles], prepare_one: Callable[[SubjectFiles], Outcome], jobs: int
) -> Generator[Outcome, None, None]:
    """Yield the subjects' outcomes in order. With one job there is no other process."""
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(jobs, return_as="generator", batch_size=1)
    try:
        yield from pool(joblib.delayed(prepare_one)(files) for files in study)
    except BrokenExecutor as error:
        raise InputError("a worker was killed, perhaps for lack of memory: try --jobs 1") from error


def prepare(
    data: Any,
    recipe: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    subjects: Sequence[Any] | None = None,
) -> Store:
    """Turn recordings into a feature store, as the command of this name does.

    A subject that cannot be prepared is left out with a warning, unless none is left.

    Args:
        data: MNE's `Epochs` or `Raw`, a list of those as runs, or a mapping of subjects to either.
            A subject may also be a mapping of runs, or of sessions to runs. Or a data set of
            MOABB, a folder, or a list of files.
        recipe: A shipped recipe's name, a TOML file, or its content as a mapping. Without one,
            every key has its default.
        output: Also write the store to this file.
        subjects: Only these subjects of MOABB's data set.

    Examples:
        >>> import mne
        >>> import numpy as np
        >>> import jaxsel
        >>> signals = 1e-5 * np.random.default_rng(0).normal(size=(40, 4, 256))
        >>> signals[::2, 0] *= 2  # The classes differ at C3.
        >>> events = np.c_[300 * np.arange(40), np.zeros(40, int), np.tile([1, 2], 20)]
        >>> info = mne.create_info(["C3", "Cz", "C4", "Pz"], 128, "eeg")
        >>> epochs = mne.EpochsArray(signals, info, events, verbose=False)
        >>> bands = {"mu": [8, 13], "beta": [16, 26]}
        >>> recipe = {"features": [{"kind": "band_power", "bands": bands}]}
        >>> anna = jaxsel.prepare({"anna": epochs}, recipe)["anna"]
        >>> anna
        <Subject anna: 40 trials x 8 features>
        >>> anna.feature_names[:4]
        ('C3_mu', 'C3_beta', 'Cz_mu', 'Cz_beta')
    """
    chosen = (
        read_recipe(user_path(recipe))
        if isinstance(recipe, str | os.PathLike)
        else recipe_from(recipe or {})
    )
    paths = data if isinstance(data, list | tuple) else [data]
    study: Iterable[SubjectFiles]
    if moabb.is_moabb_data_set(data):
        chosen = moabb.with_moabb_defaults(chosen, data)
        study = moabb.from_moabb(data, subjects, chosen)
        count = len(subjects or data.subject_list)
    elif subjects is not None:
        raise InputError("subjects is for a data set of MOABB; leave it out")
    elif paths and all(isinstance(each, str | os.PathLike) for each in paths):
        study, _ = study_of([user_path(each) for each in paths], chosen)
        count = len(study)
    else:
        study = from_objects(data, chosen)
        count = len(data) if isinstance(data, Mapping) else 1
    settings = chosen.model_dump(mode="json")
    roster = Roster()
    found = (admitted.subject for admitted in roster.admit(one_by_one(study, chosen, count)))
    if output is None:
        by_name = {subject.name: subject for subject in found}
        store = Store(by_name, settings, version_for(settings, by_name.values()))
    else:
        write_store(user_path(output), ((subject, "") for subject in found), settings)
        store = load(output)
    left_out = [f"subject {name} is left out: {cause}" for name, cause in roster.left_out.items()]
    for warning in (*left_out, *roster.warnings):
        warnings.warn(warning, stacklevel=2)
    return store


def one_by_one(study: Iterable[SubjectFiles], recipe: Recipe, count: int) -> Iterator[Prepared]:
    """Prepare `count` subjects, with only one's signals in memory at a time."""
    for files in study:
        outcome = try_to_prepare(files, recipe, count >= _COHORT)
        del files
        yield Prepared(outcome)
