"""Runs `jaxsel select`, which is a sweep of one setup that stops at the first failure.

A search across subjects is saved as it goes, so that it can be resumed.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rich.console import Console

from jaxsel.base.checks import InputError, listed, located, no_effect
from jaxsel.base.defaults import DEFAULT_SUBJECT_FOLDS
from jaxsel.base.progress import progress_bar
from jaxsel.data.subject import Subject
from jaxsel.data.tables.features_in import opened_features
from jaxsel.evaluation.pool import POOL
from jaxsel.evaluation.protocols import Protocol
from jaxsel.results.collect import SubjectResult
from jaxsel.results.folder import REPORT, check_folder
from jaxsel.results.saved_work import CHECKPOINTS, RUNS, SavedWork
from jaxsel.results.tables import TABLES, as_files
from jaxsel.results.unfinished import UNFINISHED
from jaxsel.runtime.compiling import is_compiling
from jaxsel.runtime.devices import computing_on
from jaxsel.selection.presets import is_published
from jaxsel.selection.settings import as_dict
from jaxsel.sweep.across_subjects import suits_a_cohort
from jaxsel.sweep.execution import Execution, Placement
from jaxsel.sweep.experiments import Inputs
from jaxsel.sweep.notes import about, early_stops
from jaxsel.sweep.outputs import Outputs, begin, gather, model_paths
from jaxsel.sweep.schedule import Failure, Schedule
from jaxsel.sweep.setups import Setup, classifier_for
from jaxsel.sweep.workers import check_placement, open_workers

if TYPE_CHECKING:
    from jaxsel.data.readers.options import Input

_CHECKPOINT_SECONDS = 60
_MAP = "electrodes.png"
_SUGGESTION = (
    "These subjects have the same features and classes. One subject's trials are seldom enough to "
    "choose by: try --cohort, which searches on all of them together."
)
_SHARED = (
    "One subset serves all. Each subject is scored with a subset found on others, and a classifier "
    "trained on its own trials."
)


class Job(NamedTuple):
    """What one `select` is asked to do."""

    store: Path
    reading: "Input | None"  # the options for reading a table, if any were given
    subjects: list[str] | None
    setup: Setup
    protocol: Protocol
    seeds: list[int]
    is_shared: bool
    permutations: int
    # Makes the setup with another classifier, unless the user has chosen one.
    with_classifier: Callable[[str], Setup] | None = None
    is_from_folder: bool = False  # so that its store's recipe was written for these data

    @property
    def is_cohort(self) -> bool:
        return self.protocol.name == "cohort"

    @property
    def leaves_subjects_out(self) -> bool:
        return self.is_cohort or self.is_shared

    @property
    def images(self) -> list[str]:
        """The names of the image files that it writes."""
        return [_MAP] if self.setup.by == "channel" else []


def run_select(job: Job, output: Path, device: str, deterministic: bool) -> list[SubjectResult]:
    """Search, print the scores, and write the folder."""
    check_placement(device, None)
    with (
        computing_on(device, deterministic),
        opened_features(job.store, job.reading, job.setup.settings.impute) as store,
    ):
        with located(job.store):
            subjects = store.only(job.subjects)
            job = _with_its_classifier(job, subjects, store.recipe)
            schedule = _schedule(job, subjects, store.recipe)
        saved = _saved_work(job, output, schedule)
        n_reused = len(saved.finished)
        record = _record(job) | about(schedule)
        if job.is_shared:
            record["notes"].append(_SHARED)
        begin(schedule, saved, "select", record)
        checkpoint_seconds = _CHECKPOINT_SECONDS if job.leaves_subjects_out else None
        _search(job, schedule, saved, Placement(device, None, checkpoint_seconds, deterministic))

    outputs = gather(output, schedule, saved)
    record["notes"] += early_stops(saved, "--max-evaluations")
    shown = _print_and_write(job, output, record, outputs)
    notes = [note for note in record["notes"] if note not in shown]
    notes += _closing_notes(job, schedule, saved)
    if n_reused:
        notes.append(f"{n_reused} of {len(schedule.runs)} searches were already in {output}")
    written = [REPORT, *job.images]
    if outputs.models:
        written.append("models/")
    else:
        notes.append("Slow path: scikit-learn fitted each subset. Its models cannot be saved.")
    print(*notes, f"Wrote {listed(written)} and the tables in {output}", sep="\n")
    return outputs.results


def _with_its_classifier(
    job: Job, subjects: Mapping[str, Subject], recipe: Mapping[str, Any]
) -> Job:
    """Give a job that names no classifier the default of its data."""
    if job.with_classifier is None:
        return job
    name = classifier_for(subjects, recipe, job.is_cohort)
    if name != "trca" and _suits_the_bank(job, recipe):
        name = "bank-ridge"
    if name is None:
        return job
    print(f"The classifier is {name}, the default for these data.")
    return job._replace(setup=job.with_classifier(name))


def _suits_the_bank(job: Job, recipe: Mapping[str, Any]) -> bool:
    """Whether `bank-ridge` is the default. Its montages are their own reference, where the features
    of a referenced cap would need every electrode to be worn."""
    setup, settings = job.setup, job.setup.settings
    if (
        not recipe.get("bank")
        or setup.labels["optimizer"] != "auto"
        or settings.tune
        or is_published(settings)
        or settings.scaling != "standard"
    ):
        return False
    if setup.by == "channel":
        reference = recipe["preprocessing"]["reference"]
        return job.is_from_folder or reference in (["average"], ["laplacian"])
    chooses = (
        setup.by == "band" or settings.max_features or settings.sizes or setup.keep or setup.start
    )
    return job.is_from_folder and not chooses and not recipe["epochs"]["window"]


def _schedule(job: Job, subjects: Mapping[str, Subject], recipe: Mapping[str, Any]) -> Schedule:
    """List the runs. Only a cohort goes on without the subjects that cannot be used."""
    if job.is_shared and job.permutations:
        raise InputError("--permutations cannot be used with --shared")
    inputs = Inputs(
        subjects, recipe, [job.setup], job.protocol, job.seeds, n_shuffles=job.permutations
    )
    schedule = Schedule(inputs, job.is_shared)
    _raise_first([one for one in schedule.failures if one.subject == POOL or not job.is_cohort])
    schedule.notes += [f"Left out {failure}." for failure in schedule.failures]
    return schedule


def _saved_work(job: Job, output: Path, schedule: Schedule) -> SavedWork:
    """Check that the job may write to the folder, and read any runs that it can resume."""
    names = [*TABLES, *job.images]
    if job.leaves_subjects_out:
        names += [RUNS, CHECKPOINTS, UNFINISHED]
    check_folder(output, "select", names, model_paths(output, schedule).values())
    return SavedWork(output if job.leaves_subjects_out else None, schedule.keys)


def _record(job: Job) -> dict[str, Any]:
    """Return the job as plain values for `settings.json`."""
    return {
        "store": str(job.store),
        **job.setup.labels,
        "protocol": job.protocol.name,
        "ignore": list(job.protocol.ignore),
        "folds": job.protocol.folds,
        "seeds": job.seeds,
        "group_by_run": job.protocol.groups_by_run,
        "group_by_session": job.protocol.groups_by_session,
        "by": job.setup.by,
        "keep": job.setup.keep,
        "start": job.setup.start,
        "subject_folds": job.protocol.subject_folds if job.leaves_subjects_out else None,
        "cohort": job.is_cohort or None,
        "selector": as_dict(job.setup.settings),
        "permutations": job.permutations or None,
    }


def _search(job: Job, schedule: Schedule, saved: SavedWork, placement: Placement) -> None:
    is_slow = job.setup.labels["classifier"].startswith("sklearn.")
    title = "Searching (slow path)" if is_slow else "Searching"
    with (
        progress_bar(title, in_logs=True, is_compiling=is_compiling) as progress,
        located(job.store),
        warnings.catch_warnings(),
        open_workers(None) as workers,
    ):
        warnings.filterwarnings("ignore", "slow path")
        execution = Execution(schedule, saved, workers, placement)

        def checked_progress(share: float) -> None:
            _raise_first(execution.failures)
            progress(share)
            import_module("jaxsel.report.page")  # It takes a second, while the search compiles.

        execution.run(checked_progress)


def _print_and_write(job: Job, output: Path, record: dict[str, Any], outputs: Outputs) -> list[str]:
    """Print the scores and write the folder. Return the caveats that the scores came with."""
    # Imported this late because Matplotlib and MNE would hold up the search.
    from jaxsel.report.montage_figures import electrodes
    from jaxsel.report.page import results_of, write_results
    from jaxsel.report.style import saved as as_image
    from jaxsel.report.terminal import cohort_table, score_table, size_table

    files = as_files(outputs.tables)
    results = results_of("select", record, outputs.tables)
    if _MAP in job.images:
        files[_MAP] = as_image(electrodes(results), "png")
    if job.is_cohort:
        scores = cohort_table(outputs.results[0], job.setup.by, results)
    else:
        scores = score_table(outputs.results, job.setup.by, results)
    Console(highlight=False).print(scores, size_table(results, job.setup.by))
    write_results(output, "select", record, files, outputs.models)
    return results.caveats


def _closing_notes(job: Job, schedule: Schedule, saved: SavedWork) -> list[str]:
    """Return the notes that are printed, but are not part of the report."""
    notes = []
    if job.protocol.subject_folds != DEFAULT_SUBJECT_FOLDS and not job.leaves_subjects_out:
        notes += no_effect(["--subject-folds"], "one subject at a time")
    notes += saved.notes
    if suits_a_cohort(schedule.described.values()):
        notes.append(_SUGGESTION)
    return notes


def _raise_first(failures: Sequence[Failure]) -> None:
    if failures:
        raise InputError(str(failures[0]))
