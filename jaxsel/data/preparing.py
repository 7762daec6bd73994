"""Prepare many subjects: in parallel, one at a time in memory, and only those that changed."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import joblib

from jaxsel import __version__
from jaxsel.base.checks import InputError
from jaxsel.data.prepare import Outcome, try_to_prepare
from jaxsel.data.readers.files import companions
from jaxsel.data.recipes.recipe import Recipe, read_recipe, recipe_from
from jaxsel.data.roster import Prepared, Roster
from jaxsel.data.sources import moabb
from jaxsel.data.sources.files import SubjectFiles, sort_files
from jaxsel.data.sources.in_memory import from_objects
from jaxsel.data.sources.participants import with_listed_classes
from jaxsel.data.store import Reusable, Store, load, version_for, write_store

# Raise this when a change reads files otherwise, so that stored subjects are not reused.
_REVISION = 4
# Below this much to read, starting other processes takes longer than the work.
_WORTH_PROCESSES_BYTES = 250e6
_COHORT = 3  # subjects, or more


def study_of(paths: Sequence[Path], recipe: Recipe) -> tuple[list[SubjectFiles], list[str]]:
    """Return each subject's files, with any class that a list gives it, and notes on them."""
    study, notes = sort_files(paths, recipe.files)
    study, more = with_listed_classes(study, recipe)
    return study, notes + more


def key_of(files: SubjectFiles, recipe: Recipe) -> str:
    """Changes with the files' contents and roles, the recipe and jaxsel's version."""
    roles = [
        (each.run_name, each.path.name, each.is_test, each.label, each.labels and each.labels.name)
        for each in files.sources
    ]
    settings = [__version__, _REVISION, recipe.model_dump(mode="json"), files.name, roles]
    digest = hashlib.sha256(json.dumps(settings).encode())
    for path in _paths(files):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _paths(files: SubjectFiles) -> list[Path]:
    own = [source.path for source in files.sources]
    return [*own, *(each for path in own for each in companions(path)), *files.true_labels]


def prepare_all(
    study: Sequence[SubjectFiles], recipe: Recipe, earlier: Path, jobs: int | None
) -> Iterator[Prepared]:
    """Yield the subjects in order. Those that the store at `earlier` has unchanged come from it."""
    stored, keys = Reusable(earlier), [key_of(files, recipe) for files in study]
    new = [files for files, key in zip(study, keys, strict=True) if key not in stored]
    if jobs is None:
        n_bytes = sum(path.stat().st_size for files in new for path in _paths(files))
        is_worthwhile = n_bytes > _WORTH_PROCESSES_BYTES or recipe.preprocessing.ica
        jobs = joblib.cpu_count() if is_worthwhile else 1
    jobs = min(jobs, len(new))
    prepare_one = partial(try_to_prepare, recipe=recipe, is_in_a_cohort=len(study) >= _COHORT)
    with closing(_in_parallel(new, prepare_one, max(jobs, 1))) as fresh:
        for files, key in zip(study, keys, strict=True):
            if key not in stored:
                yield Prepared(next(fresh), key)
            elif subjects := stored.read(key):
                yield Prepared(Outcome(subjects), key, is_reused=True)
            else:
                yield Prepared(prepare_one(files), key)


def _in_parallel(
    study: Sequence[SubjectFiles], prepare_one: Callable[[SubjectFiles], Outcome], jobs: int
) -> Generator[Outcome, None, None]:
    """In order. With one job there is no other process."""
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
        read_recipe(Path(recipe))
        if isinstance(recipe, str | os.PathLike)
        else recipe_from(recipe or {})
    )
    paths = data if isinstance(data, list | tuple) else [data]
    study: Iterable[SubjectFiles]
    if moabb.is_moabb_data_set(data):
        chosen = moabb.with_moabb_defaults(chosen, data)
        study, count = moabb.from_moabb(data, subjects, chosen), len(subjects or data.subject_list)
    elif subjects is not None:
        raise InputError("subjects is for a data set of MOABB; leave it out")
    elif paths and all(isinstance(each, str | os.PathLike) for each in paths):
        study, _ = study_of(list(map(Path, paths)), chosen)
        count = len(study)
    else:
        study, count = from_objects(data, chosen), len(data) if isinstance(data, Mapping) else 1
    settings, roster = chosen.model_dump(mode="json"), Roster()
    found = (admitted.subject for admitted in roster.admit(one_by_one(study, chosen, count)))
    if output is None:
        store = Store({subject.name: subject for subject in found}, settings, version_for(settings))
    else:
        write_store(Path(output), ((subject, "") for subject in found), settings)
        store = load(output)
    left_out = [f"subject {name} is left out: {cause}" for name, cause in roster.left_out.items()]
    for warning in (*left_out, *roster.warnings):
        warnings.warn(warning, stacklevel=2)
    return store


def one_by_one(study: Iterable[SubjectFiles], recipe: Recipe, count: int) -> Iterator[Prepared]:
    """Prepare so many subjects, with only one's signals in memory at a time."""
    for files in study:
        outcome = try_to_prepare(files, recipe, count >= _COHORT)
        del files
        yield Prepared(outcome)
