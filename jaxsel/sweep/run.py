"""Runs a sweep, from its study to its output folder."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsel.base.checks import InputError, listed, located, number, whole_number
from jaxsel.base.limits import MOST_BATCH
from jaxsel.base.paths import user_path
from jaxsel.base.progress import progress_bar
from jaxsel.evaluation.pool import POOL
from jaxsel.results.folder import check_folder, check_report
from jaxsel.results.saved_work import CHECKPOINTS, RUNS, SavedWork, holds_runs
from jaxsel.results.tables import TABLES, as_files
from jaxsel.results.unfinished import UNFINISHED
from jaxsel.results.withheld import withheld_lines
from jaxsel.runtime.compiling import is_compiling
from jaxsel.runtime.devices import is_deterministic
from jaxsel.search.driver import Progress
from jaxsel.sweep.data_sets import open_data
from jaxsel.sweep.estimate import estimate
from jaxsel.sweep.execution import Execution, Placement
from jaxsel.sweep.experiments import Inputs
from jaxsel.sweep.notes import about, early_stops
from jaxsel.sweep.outputs import begin, gather, model_paths
from jaxsel.sweep.plugins import load_plugins, sent_as_code
from jaxsel.sweep.schedule import Failure, Schedule
from jaxsel.sweep.setups import classifier_for
from jaxsel.sweep.study import Study, read_study
from jaxsel.sweep.study_terms import errors_in_study_terms, in_study_terms
from jaxsel.sweep.workers import check_placement, open_workers

_FAILURES = "failures.csv"


@dataclass(frozen=True, eq=False)
class Sweep:
    """The results of `jaxsel.run_sweep`. The tables are those of the output folder. A notebook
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
    folder = user_path(output)
    checked = _with_permutations(read_study(study), permutations)
    placement = _checked_placement(device, batch, checkpoint_seconds, deterministic)
    check_placement(device, dask)
    offered = load_plugins([plugins] if isinstance(plugins, str | os.PathLike) else plugins)
    place = "study" if isinstance(study, Mapping) else os.fspath(study)
    with ExitStack() as stack:
        with errors_in_study_terms(), located(place):
            checked, schedule = _schedule(checked, offered, stack)
        saved = _saved_work(folder, schedule)
        n_reused = len(saved.finished)
        notes = saved.notes
        record = {"study": checked.as_record(), **_about(schedule)}
        cannot_run = _cannot_run(schedule)
        if progress and cannot_run:
            print(*cannot_run, sep="\n", file=sys.stderr, flush=True)

        is_finished = n_reused >= len(schedule.runs)
        workers = stack.enter_context(open_workers(None if is_finished else dask, device))
        if not workers.is_local:
            stack.enter_context(sent_as_code(schedule.inputs.setups))
        if dry_run:
            with errors_in_study_terms():
                notes += _notes_in(record) + cannot_run
                return estimate(schedule, saved, workers, placement, notes)

        begin(schedule, saved, "sweep", record, _FAILURES)
        execution = Execution(schedule, saved, workers, placement)
        _execute(execution, schedule, progress)

    record["notes"] += early_stops(saved, "max_evaluations")
    record["computed_on"] = saved.environments
    failures = _failure_table(schedule, schedule.failures + execution.failures)
    tables = _write_folder(folder, schedule, saved, record, failures)
    return Sweep(
        results=tables.get("results.csv", pd.DataFrame()),
        selected=tables.get("selected.csv", pd.DataFrame()),
        failures=failures,
        n_runs=len(schedule.runs),
        n_reused=n_reused,
        notes=notes + execution.notes + _notes_in(record),
        folder=folder,
    )


def _with_permutations(study: Study, permutations: int | None) -> Study:
    if permutations is None:
        return study
    count = whole_number("permutations", permutations, at_least=0)
    return study.model_copy(update={"permutations": count})


def _checked_placement(
    device: str, batch: int | None, checkpoint_seconds: float, deterministic: bool
) -> Placement:
    if batch is not None:
        batch = whole_number("batch", batch, at_least=1)
        if batch > MOST_BATCH:
            raise InputError(f"batch is {batch:,}, but the limit is {MOST_BATCH:,}")
    seconds = number("checkpoint_seconds", checkpoint_seconds, at_least=0)
    return Placement(device, batch, seconds, deterministic or is_deterministic())


def _schedule(study: Study, plugins: Mapping[str, Any], stack: ExitStack) -> tuple[Study, Schedule]:
    """Open the study's data until the stack closes, and list its runs. Also return the study with
    the default classifier of those data."""
    protocol = study.checked_protocol()
    setups = study.setups(plugins)
    allows_missing = any(setup.settings.impute for setup in setups)
    store, recipes = open_data(study.data, study.input, allows_missing, stack, protocol.ignore)
    is_across_subjects = protocol.name in ("cohort", "leave-one-subject-out")
    if is_across_subjects and any(recipe != store.recipe for recipe in recipes.values()):
        raise InputError(f"protocol: {protocol.name} needs data of one recipe")
    with located("subjects"):
        subjects = store.only(study.subjects)
    if "classifiers" not in study.model_fields_set and (
        name := classifier_for(subjects, store.recipe, protocol.name == "cohort")
    ):
        study = study.model_copy(update={"classifiers": [name]})
        setups = study.setups(plugins)
    inputs = Inputs(
        subjects,
        store.recipe,
        setups,
        protocol,
        study.seeds,
        has_final=study.final,
        n_shuffles=study.permutations,
        recipes=recipes,
    )
    schedule = Schedule(inputs)
    _check_setups(schedule)
    return study, schedule


def _saved_work(folder: Path, schedule: Schedule) -> SavedWork:
    """Check that the sweep may write to the folder, and read the runs that it already holds."""
    check_report(folder)
    if not holds_runs(folder):
        names = *TABLES, _FAILURES, UNFINISHED, RUNS, CHECKPOINTS
        check_folder(folder, "sweep", names, model_paths(folder, schedule).values())
    return SavedWork(folder, schedule.keys)


def _execute(execution: Execution, schedule: Schedule, shows_progress: bool) -> None:
    if not shows_progress:
        execution.run(None)
        return
    with progress_bar("Sweeping", in_logs=True, is_compiling=is_compiling) as bar:
        execution.run(_naming_failures(bar, schedule, execution.failures))


def _write_folder(
    folder: Path,
    schedule: Schedule,
    saved: SavedWork,
    record: dict[str, Any],
    failures: pd.DataFrame,
) -> dict[str, pd.DataFrame]:
    """Write the tables, the models and the report, and return the tables by file name."""
    from jaxsel.report.page import write_results  # Matplotlib is slow to import.

    _, tables, models = gather(folder, schedule, saved)
    if len(failures):
        tables[_FAILURES] = failures
    write_results(folder, "sweep", record, as_files(tables), models)
    return tables


def _about(schedule: Schedule) -> dict[str, Any]:
    """Return what the report must know of the schedule, with its messages in a study's terms."""
    facts = about(schedule)
    return facts | {
        "withheld": {name: in_study_terms(cause) for name, cause in facts["withheld"].items()},
        "notes": [in_study_terms(note) for note in facts["notes"]],
        "caveats": [in_study_terms(caveat) for caveat in facts["caveats"]],
    }


def _notes_in(record: Mapping[str, Any]) -> list[str]:
    return withheld_lines(record["withheld"]) + record["notes"]


def _cannot_run(schedule: Schedule) -> list[str]:
    """Return a line for each subject and cause of failure that is known before any search."""
    failed_setups: dict[tuple[str, str], list[str]] = {}
    for failure in schedule.failures:
        name = schedule.inputs.setups[failure.setup].name
        failed_setups.setdefault((failure.subject, failure.cause), []).append(name)
    lines = []
    for (subject, cause), names in failed_setups.items():
        is_all = len(names) == len(schedule.inputs.setups)
        which = "" if is_all else f" with {listed((f'({name})' for name in names), 4)}"
        lines.append(f"{subject} cannot run{which}: {in_study_terms(cause)}")
    return lines


def _naming_failures(bar: Progress, schedule: Schedule, failures: Sequence[Failure]) -> Progress:
    """Wrap a progress bar so that it prints each setup's first failure at once.

    Some faults only show in a search, and a long sweep should not hide them until its end.
    """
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
    """Return a row for each failure. One without seed and fold covers all of a subject's runs."""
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
    """Return a line for each subject or data set that lacks runs."""
    lines = []
    for subject, rows in failures.groupby("subject"):
        n_single_runs = rows.seed.notna().sum()
        methods = listed(dict.fromkeys(rows.optimizer + " with " + rows.classifier), 4)
        which = f"{n_single_runs} of its runs" if n_single_runs == len(rows) else "its runs"
        who = f"{noun.capitalize()} {subject}"
        lines.append(f"{who} lacks {which} of {methods}: {rows.cause.iloc[0]}")
    return lines
