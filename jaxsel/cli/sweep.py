"""`jaxsel sweep`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from typer import Option

from jaxsel.base.checks import InputError, listed
from jaxsel.cli.options import Deterministic, Device, Permutations, Plugins
from jaxsel.cli.runtime import enable_compilation_cache, kept_traces, quick_imports, resumable


def sweep(
    study: Annotated[Path, typer.Argument(help="A TOML study file.")],
    output: Annotated[Path, Option("--output", "-o", help="The folder for the results.")],
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only count the work, and time a sample of it.")
    ] = False,
    device: Device = "auto",
    dask: Annotated[str | None, Option(help="local, or a Dask scheduler's address.")] = None,
    batch: Annotated[
        int | None, Option(help="Runs side by side on a device; all that fit a GPU, or one.", min=1)
    ] = None,
    checkpoint_seconds: Annotated[
        float, Option(help="How often a long batch saves its state.", min=0)
    ] = 60,
    permutations: Permutations = None,
    deterministic: Deterministic = False,
    plugins: Plugins = None,
) -> None:
    """Run a study over subjects, methods, settings, seeds and folds. Run it again to resume."""
    with quick_imports():
        from jaxsel.sweep.run import failure_lines, run_sweep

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
    from jaxsel.report.page import load
    from jaxsel.report.terminal import sweep_table
    from jaxsel.report.withheld import withheld_sentences

    results = load(output)
    if len(done.results) or results.settings.get("withheld"):
        Console(highlight=False).print(sweep_table(results))
    shown = [*results.caveats, *withheld_sentences(results)]
    notes = [note for note in done.notes if note not in shown]
    summary = f"{done.n_runs:,} runs, of which {done.n_reused:,} were already in {output}"
    summary += f"\nThe report is {output / 'report.html'}"
    typer.echo("\n".join([*notes, *failure_lines(done.failures, results.noun), summary]))
    if len(done.failures):
        subjects = listed(done.failures.subject.unique())
        raise InputError(f"{output / 'failures.csv'}: results are missing for {subjects}")
