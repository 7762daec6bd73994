"""`jaxsel select`: a sweep of one setup, which stops at a failure. A search across subjects is
saved on the way."""

import warnings
from collections.abc import Mapping, Sequence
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
from jaxsel.selection.settings import as_dict
from jaxsel.sweep.across_subjects import suits_a_cohort
from jaxsel.sweep.design import Inputs
from jaxsel.sweep.execution import Execution, Placement
from jaxsel.sweep.notes import about, early_stops
from jaxsel.sweep.outputs import begin, gather, model_paths
from jaxsel.sweep.schedule import Failure, Schedule
from jaxsel.sweep.setups import Setup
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
    store: Path
    reading: "Input | None"  # for a table
    subjects: list[str] | None
    setup: Setup
    protocol: Protocol
    seeds: list[int]
    is_shared: bool
    permutations: int | None

    @property
    def is_cohort(self) -> bool:
        return self.protocol.name == "cohort"

    @property
    def leaves_subjects_out(self) -> bool:
        return self.is_cohort or self.is_shared


def run_select(job: Job, output: Path, device: str, deterministic: bool) -> list[SubjectResult]:
    """Search, print the scores, and write the folder."""
    check_placement(device, None)
    by, is_cohort = job.setup.by, job.is_cohort
    with (
        computing_on(device, deterministic),
        opened_features(job.store, job.reading, job.setup.settings.impute) as store,
    ):
        with located(job.store):
            schedule = _schedule(job, store.only(job.subjects), store.recipe)
        is_saved = job.leaves_subjects_out
        names = [*TABLES, _MAP] if by == "channel" else [*TABLES]
        names += [RUNS, CHECKPOINTS, UNFINISHED] if is_saved else []
        check_folder(output, "select", names, model_paths(output, schedule).values())
        record = _record(job) | about(schedule)
        record["notes"] += [_SHARED] if job.is_shared else []
        saved = SavedWork(output if is_saved else None, schedule.keys)
        n_reused = len(saved.finished)
        begin(schedule, saved, "select", record)
        pause = _CHECKPOINT_SECONDS if is_saved else None
        _search(job, schedule, saved, Placement(device, None, pause, deterministic))
    results, tables, models = gather(output, schedule, saved)
    record["notes"] += early_stops(saved, "--max-evaluations")
    # Imported this late because Matplotlib and MNE would hold up the search.
    from jaxsel.report.montage_figures import electrodes
    from jaxsel.report.page import results_of, write_results
    from jaxsel.report.style import saved as as_image
    from jaxsel.report.terminal import cohort_table, score_table, size_table

    files, whole = as_files(tables), results_of("select", record, tables)
    if by == "channel":
        files[_MAP] = as_image(electrodes(whole), "png")
    scores = cohort_table(results[0], by, whole) if is_cohort else score_table(results, by, whole)
    Console(highlight=False).print(scores, size_table(whole, by))
    write_results(output, "select", record, files, models)
    notes = [note for note in record["notes"] if note not in whole.caveats]
    if job.protocol.subject_folds != DEFAULT_SUBJECT_FOLDS and not job.leaves_subjects_out:
        notes += no_effect(["--subject-folds"], "one subject at a time")
    notes += saved.notes
    if suits_a_cohort(schedule.described.values()):
        notes.append(_SUGGESTION)
    if n_reused:
        notes.append(f"{n_reused} of {len(schedule.runs)} searches were already in {output}")
    if not models:
        notes.append("Slow path: scikit-learn fitted each subset. Its models cannot be saved.")
    written = listed([REPORT, *filter(files.get, [_MAP]), *(["models/"] if models else [])])
    print("\n".join([*notes, f"Wrote {written} and the tables in {output}"]))
    return results


def _schedule(job: Job, subjects: Mapping[str, Subject], recipe: Mapping[str, Any]) -> Schedule:
    if job.is_shared and job.permutations:
        raise InputError("--permutations cannot be used with --shared")
    inputs = Inputs(
        subjects, recipe, [job.setup], job.protocol, job.seeds, n_shuffles=job.permutations or 0
    )
    schedule = Schedule(inputs, job.is_shared)
    _raise_first([one for one in schedule.failures if one.subject == POOL or not job.is_cohort])
    schedule.notes += [f"Left out {failure}." for failure in schedule.failures]
    return schedule


def _record(job: Job) -> dict[str, Any]:
    return {
        "store": str(job.store),
        **job.setup.labels,
        "protocol": job.protocol.name,
        "ignore": list(job.protocol.ignore),
        "folds": job.protocol.folds,
        "seeds": job.seeds,
        "group_by_run": job.protocol.groups_by_run,
        "group_by_session": job.protocol.groups_by_session,
        **{name: getattr(job.setup, name) for name in ("by", "keep", "start")},
        "subject_folds": job.protocol.subject_folds if job.leaves_subjects_out else None,
        "cohort": job.is_cohort or None,
        "selector": as_dict(job.setup.settings),
        "permutations": job.permutations,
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


def _raise_first(failures: Sequence[Failure]) -> None:
    if failures:
        raise InputError(str(failures[0]))
