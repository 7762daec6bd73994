"""`jaxsel select`: a sweep of one setup, which stops at a failure. Only a cohort's is saved on
the way."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxsel.data.subject import Subject
from jaxsel.evaluation.protocols import POOL, Protocol, aligned
from jaxsel.results.collect import SubjectResult, collect
from jaxsel.results.folder import claim_folder
from jaxsel.results.saved_work import SavedWork
from jaxsel.results.tables import TABLES
from jaxsel.results.unfinished import UNFINISHED, write_unfinished
from jaxsel.search.driver import Progress
from jaxsel.sweep.cohort_schedule import CohortSchedule
from jaxsel.sweep.execution import Execution, Placement
from jaxsel.sweep.outputs import manifest_of
from jaxsel.sweep.schedule import Failure, Schedule
from jaxsel.sweep.setups import Setup
from jaxsel.sweep.workers import open_workers

_CHECKPOINT_SECONDS = 60


def schedule_select(
    subjects: Mapping[str, Subject],
    setup: Setup,
    protocol: Protocol,
    seeds: Sequence[int],
    is_shared: bool,
    n_shuffles: int,
) -> Schedule:
    if is_shared and n_shuffles:
        raise ValueError("--permutations cannot be used with --shared")
    if protocol.name == "cohort":
        cohort = CohortSchedule(subjects, [setup], protocol, seeds, n_shuffles=n_shuffles)
        _raise_first([each for each in cohort.failures if each.subject == POOL])
        cohort.notes += [f"Left out {each}." for each in cohort.failures]
        return cohort
    schedule = Schedule(subjects, [setup], protocol, seeds, n_shuffles=n_shuffles)
    _raise_first(schedule.failures)
    if not is_shared:
        return schedule
    seen = [
        each.with_covariances_as_X() if setup.takes_covariances else each
        for each in subjects.values()
    ]
    return Schedule(
        {each.name: each for each in aligned(seen, "--shared")}, [setup], protocol, seeds
    )


def resumed(schedule: Schedule, folder: Path, settings: Mapping[str, Any]) -> SavedWork:
    """Claim the folder, and find the runs that it already holds."""
    saved = SavedWork(folder, {run.key for run in schedule.runs})
    claim_folder(folder, "select", settings, [*TABLES, UNFINISHED])
    if len(saved.records) < len(schedule.runs):
        write_unfinished(folder, settings, manifest_of(schedule))
    saved.tidy()
    return saved


def run_select(
    schedule: Schedule, device: str, progress: Progress, saved: SavedWork
) -> list[SubjectResult]:
    placement = Placement(device, checkpoint_seconds=_CHECKPOINT_SECONDS if saved.folder else None)
    with open_workers(None) as workers:
        execution = Execution(schedule, saved, workers, placement)

        def checked_progress(share: float) -> None:
            _raise_first(execution.failures)
            progress(share)

        execution.run(checked_progress)
    return collect(manifest_of(schedule), saved.records)


def _raise_first(failures: Sequence[Failure]) -> None:
    if failures:
        raise ValueError(str(failures[0]))
