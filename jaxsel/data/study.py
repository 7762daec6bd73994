"""Prepare many subjects: in parallel, one at a time in memory, and only those that changed."""

import hashlib
import json
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import joblib

from jaxsel import __version__
from jaxsel.data.prepare import prepare_subjects
from jaxsel.data.readers.files import companions
from jaxsel.data.recipe import Recipe
from jaxsel.data.sources import SubjectFiles
from jaxsel.data.store import Reusable
from jaxsel.data.subject import Subject

# Raise this when a change reads files otherwise, so that stored subjects are not reused.
_REVISION = 3
# Below this much to read, starting other processes takes longer than the work.
_WORTH_PROCESSES_BYTES = 250e6


class Prepared(NamedTuple):
    subjects: list[Subject]
    key: str
    is_reused: bool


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
    with closing(_in_parallel(new, recipe, max(jobs, 1))) as fresh:
        for files, key in zip(study, keys, strict=True):
            if key not in stored:
                yield Prepared(next(fresh), key, is_reused=False)
            elif subjects := stored.read(key):
                yield Prepared(subjects, key, is_reused=True)
            else:
                yield Prepared(prepare_subjects(files, recipe), key, is_reused=False)


def _in_parallel(
    study: Sequence[SubjectFiles], recipe: Recipe, jobs: int
) -> Generator[list[Subject], None, None]:
    """In order. With one job there is no other process."""
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(jobs, return_as="generator", batch_size=1)
    try:
        yield from pool(joblib.delayed(prepare_subjects)(files, recipe) for files in study)
    except BrokenExecutor as error:
        raise ValueError("a worker was killed, perhaps for lack of memory: try --jobs 1") from error
