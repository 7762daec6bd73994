"""`jaxsel select`: a sweep of one cell, which stops at a failure. Only a cohort's is saved on
the way."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxsel.data.subject import Subject
from jaxsel.search.driver import Progress
from jaxsel.sweep.cells import Cell
from jaxsel.sweep.cohort_plan import CohortRuns
from jaxsel.sweep.execution import Execution, Placement
from jaxsel.sweep.folder import claim_folder
from jaxsel.sweep.ledger import Ledger
from jaxsel.sweep.outline import outline_of
from jaxsel.sweep.plan import Failure, Plan
from jaxsel.sweep.protocols import POOL, Protocol, aligned
from jaxsel.sweep.results import SubjectResult, collect
from jaxsel.sweep.tables import TABLES
from jaxsel.sweep.unfinished import UNFINISHED, write_unfinished
from jaxsel.sweep.workers import open_workers

_CHECKPOINT_SECONDS = 60


def plan_cell(
    subjects: Mapping[str, Subject],
    cell: Cell,
    protocol: Protocol,
    seeds: Sequence[int],
    is_shared: bool,
    n_shuffles: int,
) -> Plan:
    if is_shared and n_shuffles:
        raise ValueError("--permutations cannot be used with --shared")
    if protocol.name == "cohort":
        cohort = CohortRuns(subjects, [cell], protocol, seeds, n_shuffles=n_shuffles)
        _raise_first([each for each in cohort.failures if each.subject == POOL])
        cohort.notes += [f"Left out {each}." for each in cohort.failures]
        return cohort
    plan = Plan(subjects, [cell], protocol, seeds, n_shuffles=n_shuffles)
    _raise_first(plan.failures)
    if not is_shared:
        return plan
    seen = [
        each.with_covariances_as_X() if cell.takes_covariances else each
        for each in subjects.values()
    ]
    return Plan({each.name: each for each in aligned(seen, "--shared")}, [cell], protocol, seeds)


def saved_work(plan: Plan, folder: Path, settings: Mapping[str, Any]) -> Ledger:
    """Claim the folder, and find the runs that it already holds."""
    ledger = Ledger(folder, {run.key for run in plan.runs})
    claim_folder(folder, "select", settings, [*TABLES, UNFINISHED])
    if len(ledger.records) < len(plan.runs):
        write_unfinished(folder, settings, outline_of(plan))
    ledger.tidy()
    return ledger


def run_cell(plan: Plan, device: str, progress: Progress, ledger: Ledger) -> list[SubjectResult]:
    placement = Placement(device, checkpoint_seconds=_CHECKPOINT_SECONDS if ledger.folder else None)
    with open_workers(None) as workers:
        execution = Execution(plan, ledger, workers, placement)

        def checked_progress(share: float) -> None:
            _raise_first(execution.failures)
            progress(share)

        execution.run(checked_progress)
    return collect(outline_of(plan), ledger.records)


def _raise_first(failures: Sequence[Failure]) -> None:
    if failures:
        raise ValueError(str(failures[0]))
