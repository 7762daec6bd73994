"""A sweep, from its study to its output folder."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsel.base.checks import InputError, listed, located, number, whole_number
from jaxsel.base.defaults import DEFAULT_SUBJECT_FOLDS
from jaxsel.base.limits import MOST_BATCH
from jaxsel.base.paths import user_path
from jaxsel.base.progress import progress_bar
from jaxsel.evaluation.doubts import checked_names
from jaxsel.evaluation.pool import POOL
from jaxsel.evaluation.protocols import Protocol
from jaxsel.results.folder import check_folder, check_report
from jaxsel.results.saved_work import CHECKPOINTS, RUNS, SavedWork, holds_runs
from jaxsel.results.tables import TABLES, as_files
from jaxsel.results.unfinished import UNFINISHED
from jaxsel.results.withheld import withheld_lines
from jaxsel.runtime.compiling import is_compiling
from jaxsel.runtime.devices import is_deterministic
from jaxsel.search.driver import Progress
from jaxsel.sweep.data_sets import open_data
from jaxsel.sweep.design import Inputs
from jaxsel.sweep.estimate import estimate
from jaxsel.sweep.execution import Execution, Placement
from jaxsel.sweep.notes import about, early_stops
from jaxsel.sweep.outputs import begin, gather, model_paths
from jaxsel.sweep.plugins import load_plugins, sent_as_code
from jaxsel.sweep.schedule import Failure, Schedule
from jaxsel.sweep.study import read_study
from jaxsel.sweep.study_terms import errors_in_study_terms, in_study_terms
from jaxsel.sweep.workers import check_placement, open_workers

_FAILURES = "failures.csv"


@dataclass(frozen=True, eq=False)
class Sweep:
    """What `jaxsel.run_sweep` returns. The tables are those of the output folder. A notebook
    shows it as the report.

    Attributes:
        results: A row per subject, optimizer, classifier, settings, seed and fold.
        selected: A row per subject, optimizer, classifier, settings and feature.
        failures: What is missing from them, and why. It is empty if all went well.
        n_runs: The study's runs, with the searches on all trials.
        n_reused: Those that the folder already held.
        notes: On the scores, damaged files and memory.
        folder: The output folder.
    """

    results: pd.DataFrame = field(repr=False)
    selected: pd.DataFrame = field(repr=False)
    failures: pd.DataFrame = field(repr=False)
    n_runs: int
    n_reused: int
    notes: list[str]
    folder: Path

    def _repr_html_(self) -> str:
        from jaxsel.report import load

        return load(self.folder)._repr_html_()


def run_sweep(
    study: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str],
    *,
    device: str = "auto",
    dask: Any = None,
    permutations: int | None = None,
    batch: int | None = None,
    checkpoint_seconds: float = 60,
    dry_run: bool = False,
    progress: bool = True,
    deterministic: bool = False,
    plugins: Iterable[str | os.PathLike[str]] = (),
) -> Any:
    """Run subjects x optimizers x classifiers x settings x seeds x folds, and return a `Sweep`.

    Each finished batch is saved at once, and the same call goes on where an earlier one ended. A
    subject that fails is listed in `failures`, and the others go on.

    Args:
        study: A study file, or its content as a mapping, which may also hold objects.
        output: The folder.
        device: `"cpu"`, `"gpu"`, or `"auto"` for JAX's choice. A missing GPU is an error.
        dask: `"local"`, a scheduler's address, or a `distributed.Client`.
        permutations: In the place of the study's: how often to repeat it with shuffled labels.
        batch: Runs per device, along a `vmap` axis. By default as many as fit a GPU; a CPU's
            cores each take one at a time.
        checkpoint_seconds: A batch that takes longer saves its whole state this often.
        dry_run: Write nothing, and return an `Estimate` of the runs, memory and time.
        progress: Show a bar on standard error, and before it whatever cannot run.
        deterministic: Let a GPU give the same rows every time, at some cost in speed.
        plugins: Python files to run, whose optimizers and criteria the study may then name.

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
        >>> store = jaxsel.prepare({"anna": epochs}, recipe, output="anna.h5")
        >>> study = {"data": "anna.h5", "classifiers": "ridge", "max_features": 2, "seeds": 2}
        >>> sweep = jaxsel.run_sweep(study, "anna", progress=False)
        >>> len(sweep.results), sweep.failures.empty
        (10, True)
        >>> sweep.selected.query("frequency > 0.5").feature.tolist()
        ['C3_mu', 'C3_beta']
    """
    folder, checked = user_path(output), read_study(study)
    if permutations is not None:
        count = whole_number("permutations", permutations, at_least=0)
        checked = checked.model_copy(update={"permutations": count})
    place = "study" if isinstance(study, Mapping) else os.fspath(study)
    placement = Placement(
        device,
        None if batch is None else whole_number("batch", batch, at_least=1),
        number("checkpoint_seconds", checkpoint_seconds, at_least=0),
        deterministic or is_deterministic(),
    )
    if (placement.batch or 1) > MOST_BATCH:
        raise InputError(f"batch is {batch:,}, but the limit is {MOST_BATCH:,}")
    check_placement(device, dask)
    offered = load_plugins([plugins] if isinstance(plugins, str | os.PathLike) else plugins)
    with ExitStack() as stack:
        with errors_in_study_terms(), located(place):
            setups = checked.setups(offered)
            allows_missing = any(setup.settings.impute for setup in setups)
            store, recipes = open_data(
                checked.data, checked.input, allows_missing, stack, checked.ignore
            )
            is_across = checked.protocol in ("cohort", "leave-one-subject-out")
            if is_across and any(recipe != store.recipe for recipe in recipes.values()):
                raise InputError(f"protocol: {checked.protocol} needs data of one recipe")
            with located("subjects"):
                subjects = store.only(checked.subjects)
            groups = checked.sessions, checked.input.group is not None and not recipes
            subject_folds = checked.subject_folds or DEFAULT_SUBJECT_FOLDS
            protocol = Protocol(
                checked.protocol,
                checked.folds,
                *groups,
                subject_folds,
                ignore=checked_names(checked.ignore),
            )
            repeats = checked.seeds, checked.final, checked.permutations, recipes
            schedule = Schedule(Inputs(subjects, store.recipe, setups, protocol, *repeats))
            _check_setups(schedule)
        check_report(folder)
        if not holds_runs(folder):
            names = *TABLES, _FAILURES, UNFINISHED, RUNS, CHECKPOINTS
            check_folder(folder, "sweep", names, model_paths(folder, schedule).values())
        saved = SavedWork(folder, schedule.keys)
        notes, n_reused = saved.notes, len(saved.finished)
        said, cannot_run = _about(schedule), _cannot_run(schedule)
        if progress and cannot_run:
            print(*cannot_run, sep="\n", file=sys.stderr, flush=True)
        dask = dask if n_reused < len(schedule.runs) else None
        workers = stack.enter_context(open_workers(dask, device))
        if not workers.is_local:
            stack.enter_context(sent_as_code(setups))
        if dry_run:
            with errors_in_study_terms():
                notes += withheld_lines(said["withheld"]) + said["notes"] + cannot_run
                return estimate(schedule, saved, workers, placement, notes)

        record = {"study": checked.as_record(), **said}
        begin(schedule, saved, "sweep", record, _FAILURES)
        execution = Execution(schedule, saved, workers, placement)
        display = progress_bar("Sweeping", in_logs=True, is_compiling=is_compiling)
        bar = stack.enter_context(display) if progress else None
        execution.run(bar and _naming_failures(bar, schedule, execution.failures))

    _, tables, models = gather(folder, schedule, saved)
    record["notes"] += early_stops(saved, "max_evaluations")
    failures = _failure_table(schedule, schedule.failures + execution.failures)
    if len(failures):
        tables[_FAILURES] = failures
    record["computed_on"] = saved.environments
    from jaxsel.report.page import write_results  # Matplotlib is slow to import.

    write_results(folder, "sweep", record, as_files(tables), models)
    found = (tables.get(name, pd.DataFrame()) for name in TABLES[:2])
    return Sweep(
        next(found),
        next(found),
        failures,
        len(schedule.runs),
        n_reused,
        notes + execution.notes + withheld_lines(record["withheld"]) + record["notes"],
        folder,
    )


def _about(schedule: Schedule) -> dict[str, Any]:
    said = about(schedule)
    said["withheld"] = {name: in_study_terms(cause) for name, cause in said["withheld"].items()}
    return said | {key: list(map(in_study_terms, said[key])) for key in ("notes", "caveats")}


def _cannot_run(schedule: Schedule) -> list[str]:
    """A line for each subject and cause that is known before any search."""
    setups: dict[tuple[str, str], list[str]] = {}
    for setup, subject, cause, *_ in schedule.failures:
        setups.setdefault((subject, cause), []).append(schedule.inputs.setups[setup].name)
    lines = []
    for (subject, cause), names in setups.items():
        is_all = len(names) == len(schedule.inputs.setups)
        which = "" if is_all else f" with {listed((f'({name})' for name in names), 4)}"
        lines.append(f"{subject} cannot run{which}: {in_study_terms(cause)}")
    return lines


def _naming_failures(bar: Progress, schedule: Schedule, failures: Sequence[Failure]) -> Progress:
    """Also name each setup's first failure at once, since some faults only show in a search."""
    named: set[int] = set()

    def update(share: float) -> None:
        for failure in failures:
            if failure.setup not in named:
                named.add(failure.setup)
                setup = schedule.inputs.setups[failure.setup].name
                print(f"\nA run of {setup} failed: {in_study_terms(str(failure))}", file=sys.stderr)
        bar(share)

    return update


def _check_setups(schedule: Schedule) -> None:
    """Refuse a setup that fails for every subject, since the study is then at fault."""
    working = {run.setup for run in schedule.runs}
    for failure in sorted(schedule.failures, key=lambda each: each.subject != POOL):
        if failure.setup not in working:
            raise InputError(f"{schedule.inputs.setups[failure.setup].name}: {failure}")


def _failure_table(schedule: Schedule, failures: Sequence[Failure]) -> pd.DataFrame:
    """A row for each failure. One without a seed and a fold stands for all of a subject's runs."""
    rows = [
        {
            "subject": subject,
            **schedule.inputs.setups[setup].labels,
            "seed": seed,
            "fold": fold,
            "cause": in_study_terms(cause),
        }
        for setup, subject, cause, seed, fold in failures
    ]
    table = pd.DataFrame(
        rows, columns=["subject", *schedule.inputs.setups[0].labels, "seed", "fold", "cause"]
    )
    table = table.astype({"seed": "Int64", "fold": "Int64"})
    return table.sort_values(["subject", "seed", "fold"], kind="stable", ignore_index=True)


def failure_lines(failures: pd.DataFrame, noun: str = "subject") -> list[str]:
    """A line for each subject or data set that lacks runs."""
    lines = []
    for subject, rows in failures.groupby("subject"):
        n_single = rows.seed.notna().sum()
        methods = listed(dict.fromkeys(rows.optimizer + " with " + rows.classifier), 4)
        which = f"{n_single} of its runs" if n_single == len(rows) else "its runs"
        who = f"{noun.capitalize()} {subject}"
        lines.append(f"{who} lacks {which} of {methods}: {rows.cause.iloc[0]}")
    return lines
