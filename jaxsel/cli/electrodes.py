"""`jaxsel electrodes`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from typer import Option

from jaxsel.base.checks import InputError, listed, look_up
from jaxsel.base.progress import progress_bar
from jaxsel.cli.options import Decimal, Device, Encoding, Sheet, with_given
from jaxsel.cli.runtime import enable_compilation_cache
from jaxsel.cli.settings import counts_in, settings_in

_MAP, _SOURCES = "electrodes.png", "sources.png"


def electrodes(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(help="Recordings, as for `prepare`.")],
    count: Annotated[str, Option(help="How many electrodes to keep, as in 5, 4-13 or 4,8.")],
    output: Annotated[Path, Option("--output", "-o", help="The folder for the results.")],
    optimizer: Annotated[
        list[str] | None,
        Option(
            help="As for `select`; abc-asf by default. exhaustive gives the optimum. Repeatable."
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", help="NAME=VALUE, or OPTIMIZER.NAME=VALUE for one. Repeatable."),
    ] = None,
    features: Annotated[
        list[str] | None,
        Option(
            help="Of adaptive_ar, hjorth, psd and wavelet, joined by +; all, which is the default; "
            "or each, for every combination. Repeatable."
        ),
    ] = None,
    population: Annotated[int, Option(help="Candidates per generation.")] = 50,
    max_evaluations: Annotated[int | None, Option(help="Per run; 1,500 by default.")] = None,
    seed: Annotated[int, Option(help="The first seed.", min=0)] = 0,
    seeds: Annotated[int, Option(help="Repeat each search with this many seeds.", min=1)] = 1,
    recipe: Annotated[
        Path | None, Option(help="A TOML recipe, for reading, channels, filters and epochs.")
    ] = None,
    event: Annotated[
        list[str] | None, Option(help="Use only the trials of this event. Repeatable.")
    ] = None,
    seconds: Annotated[
        float | None,
        Option(help="Per subject; by default 30, or what the ICA needs.", min=0.01, max=1e6),
    ] = None,
    skip: Annotated[float, Option(help="Leave out the first seconds.", min=0, max=1e6)] = 0,
    draw: Annotated[str | None, Option(help="Whose sources to draw; the first subject's.")] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    device: Device = "auto",
) -> None:
    """Choose electrodes without labels, by their information and their ICA sources."""
    from jaxsel.data.preparing import study_of
    from jaxsel.data.recipes.recipe import Recipe, read_recipe
    from jaxsel.data.signals.excerpts import Span, read_excerpts, with_paper_defaults
    from jaxsel.electrodes.selection import select_electrodes
    from jaxsel.optimizers import BY_NAME
    from jaxsel.report import figures
    from jaxsel.report.page import results_of, write_results
    from jaxsel.report.style import saved
    from jaxsel.report.terminal import montage_table
    from jaxsel.results.folder import REPORT, check_folder
    from jaxsel.results.montages import TABLES, montage_tables
    from jaxsel.results.tables import as_files
    from jaxsel.runtime.compiling import is_compiling
    from jaxsel.runtime.devices import computing_on
    from jaxsel.sweep.methods import changed
    from jaxsel.sweep.notes import kinds_of, known_positions

    enable_compilation_cache()
    context.with_resource(computing_on(device))
    counts, changes = counts_in("--count", count), settings_in("--set", settings)
    names = optimizer or ["abc-asf"]
    by_name: dict[str, dict[str, object]] = {name: {} for name in names}
    for key, value in changes.items():
        owner, _, setting = key.rpartition(".")
        for own in [look_up("optimizer", owner, by_name)] if owner else by_name.values():
            own[setting] = value
    optimizers = {
        name: changed(look_up("optimizer", name, BY_NAME), own) for name, own in by_name.items()
    }
    check_folder(output, "electrodes", [*TABLES, _MAP, _SOURCES])
    chosen = with_paper_defaults(read_recipe(recipe) if recipe else Recipe())
    reading = with_given(chosen.input, sheet=sheet, encoding=encoding, decimal=decimal)
    chosen = with_given(chosen, input=reading)
    study, remarks = study_of(files, chosen)
    drawn = look_up("subject", draw or study[0].name, {each.name: each.name for each in study})
    span = Span(event or [], skip, seconds)
    signals, rate, channels, positions, notes = read_excerpts(study, chosen, span)
    if counts[-1] > len(channels):
        raise InputError(
            f"{files[0]}: --count is {counts[-1]}, but it has {len(channels)} channels"
        )
    notes += remarks

    with progress_bar("Searching", in_logs=True, is_compiling=is_compiling) as progress:
        montages = select_electrodes(
            signals,
            counts,
            rate=rate,
            channels=channels,
            optimizer=optimizers,
            features=features or "all",
            population=population,
            max_evaluations=max_evaluations,
            seeds=range(seed, seed + seeds),
            progress=progress,
        )
    notes += montages.notes
    length = signals[drawn].shape[1] / rate
    record = {
        "files": list(map(str, files)),
        "subjects": montages.subjects,
        "channels": channels,
        "counts": counts,
        "optimizers": optimizers,
        "population": population,
        "max_evaluations": max_evaluations,
        **span._replace(seconds=length)._asdict(),
        "recipe": chosen.model_dump(mode="json", exclude={"features", "covariances", "bank"}),
        "notes": notes,
        "drawn": drawn,
        "positions": known_positions(channels, positions),
        "optimizer_kinds": kinds_of(optimizers.values()),
    }
    tables = montage_tables(montages, optimizers, drawn)
    results = results_of("electrodes", record, tables)
    drawings = {_MAP: figures.electrodes(results), _SOURCES: figures.sources(results)}
    images = {name: saved(figure, "png") for name, figure in drawings.items()}
    write_results(output, "electrodes", record, as_files(tables) | images, {})
    typer.echo(f"{length:g} s of {len(channels)} channels at {rate:g} Hz, from {listed(signals)}")
    Console(highlight=False).print(montage_table(montages))
    typer.echo("\n".join([*notes, f"Wrote {listed([REPORT, *images])} and the tables in {output}"]))
