"""`jaxsel select`: a sweep of one cell, which saves nothing on the way and stops at a failure."""

from collections.abc import Mapping, Sequence

from jaxsel.data.subject import Subject
from jaxsel.search.driver import Progress
from jaxsel.sweep.cells import Cell
from jaxsel.sweep.execution import Execution, Placement
from jaxsel.sweep.ledger import Ledger
from jaxsel.sweep.outline import outline_of
from jaxsel.sweep.plan import Failure, Plan
from jaxsel.sweep.protocols import Protocol, aligned
from jaxsel.sweep.results import SubjectResult, collect
from jaxsel.sweep.workers import open_workers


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
    plan = Plan(subjects, [cell], protocol, seeds, n_shuffles=n_shuffles)
    _raise_first(plan.failures)
    if not is_shared:
        return plan
    seen = [
        each.with_covariances_as_X() if cell.takes_covariances else each
        for each in subjects.values()
    ]
    return Plan({each.name: each for each in aligned(seen, "--shared")}, [cell], protocol, seeds)


def run_cell(plan: Plan, device: str, progress: Progress) -> list[SubjectResult]:
    ledger = Ledger()
    with open_workers(None) as workers:
        execution = Execution(plan, ledger, workers, Placement(device))

        def checked_progress(share: float) -> None:
            _raise_first(execution.failures)
            progress(share)

        execution.run(checked_progress)
    return collect(outline_of(plan), ledger.records)


def _raise_first(failures: Sequence[Failure]) -> None:
    if failures:
        raise ValueError(f"subject {failures[0].subject}: {failures[0].cause}")
