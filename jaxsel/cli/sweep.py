"""The command `jaxsel sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from typer import Argument, Option

from jaxsel.base.checks import InputError, listed
from jaxsel.cli.options import Deterministic, Device, OutputFolder, Permutations, Plugins
from jaxsel.cli.runtime import enable_compilation_cache, kept_traces, quick_imports, resumable
from jaxsel.selection.declarations import COMPUTING

if TYPE_CHECKING:
    from jaxsel.sweep.run import Sweep


def sweep(
    study: Annotated[Path, Argument(help="A TOML study file.")],
    output: OutputFolder,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only count the work, and time a sample of it.")
    ] = False,
    permutations: Permutations = None,
    device: Device = "auto",
    dask: Annotated[
        str | None,
        Option(
            help="Compute on Dask's workers: local ones, or those of a scheduler.",
            metavar="local|ADDRESS",
            rich_help_panel=COMPUTING,
        ),
    ] = None,
    batch: Annotated[
        int | None,
        Option(
            help="Runs side by side on a device. By default all that fit a GPU, or one on a CPU.",
            metavar="N",
            min=1,
            rich_help_panel=COMPUTING,
        ),
    ] = None,
    checkpoint_seconds: Annotated[
        float,
        Option(
            help="How often a long batch saves its state.",
            metavar="X",
            min=0,
            rich_help_panel=COMPUTING,
        ),
    ] = 60,
    deterministic: Deterministic = False,
    plugins: Plugins = None,
) -> None:
    """Run a study over subjects, methods, settings, seeds and folds. Run it again to resume."""
    with quick_imports():
        from jaxsel.sweep.run import run_sweep

    enable_compilation_cache()
    with resumable(), kept_traces(has_plugins=bool(plugins)):
        done = run_sweep(
            study,
            output,
            device=device,
            dask=dask,
            permutations=permutations,
            batch=batch,
            checkpoint_seconds=checkpoint_seconds,
            dry_run=dry_run,
            deterministic=deterministic,
            plugins=plugins or (),
        )
    if dry_run:
        typer.echo(str(done))
        return
    _print_results(done, output)
    if len(done.failures):
        subjects = listed(done.failures.subject.unique())
        raise InputError(f"{output / 'failures.csv'}: results are missing for {subjects}")


def _print_results(done: "Sweep", output: Path) -> None:
    """Print the table of scores, the notes that it does not show, and the failures."""
    from jaxsel.report.page import load
    from jaxsel.report.terminal import sweep_table
    from jaxsel.report.withheld import withheld_sentences
    from jaxsel.sweep.run import failure_lines

    results = load(output)
    if len(done.results) or results.settings.get("withheld"):
        Console(highlight=False).print(sweep_table(results))
    shown = [*results.caveats, *withheld_sentences(results)]
    lines = [
        *(note for note in done.notes if note not in shown),
        *failure_lines(done.failures, results.noun),
        f"{done.n_runs:,} runs, of which {done.n_reused:,} were already in {output}",
        f"The report is {output / 'report.html'}",
    ]
    typer.echo("\n".join(lines))
