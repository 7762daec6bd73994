"""The command `jaxsel electrodes`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from typer import Argument, Option

from jaxsel.base.checks import InputError, listed, look_up
from jaxsel.base.progress import progress_bar
from jaxsel.cli.options import Decimal, Device, Encoding, OutputFolder, Sheet, with_given
from jaxsel.cli.parsing import counts_in, settings_in
from jaxsel.cli.runtime import enable_compilation_cache
from jaxsel.selection.declarations import SEARCH

if TYPE_CHECKING:
    from jaxsel.data.recipes.recipe import Recipe
    from jaxsel.data.signals.excerpts import Excerpts, Span
    from jaxsel.electrodes.selection import Montages

_MAP = "electrodes.png"
_SOURCES = "sources.png"
_SIGNALS = "Signals"


def electrodes(
    context: typer.Context,
    files: Annotated[list[Path], Argument(help="Recordings, as for `prepare`.")],
    count: Annotated[str, Option(help="How many electrodes to keep.", metavar="5|4-13|4,8")],
    output: OutputFolder,
    draw: Annotated[
        str | None,
        Option(help="The subject whose sources are drawn. By default the first.", metavar="NAME"),
    ] = None,
    recipe: Annotated[
        Path | None,
        Option(
            help="A TOML recipe, for reading, channels, filters and epochs.",
            metavar="FILE",
            rich_help_panel=_SIGNALS,
        ),
    ] = None,
    event: Annotated[
        list[str] | None,
        Option(
            help="Use only the trials of this event. Repeatable.",
            metavar="NAME",
            rich_help_panel=_SIGNALS,
        ),
    ] = None,
    seconds: Annotated[
        float | None,
        Option(
            help="The seconds to use of each subject. By default 30, or what the ICA needs.",
            metavar="X",
            min=0.01,
            max=1_000_000,
            rich_help_panel=_SIGNALS,
        ),
    ] = None,
    skip: Annotated[
        float,
        Option(
            help="Leave out this many seconds at the start.",
            metavar="X",
            min=0,
            max=1_000_000,
            rich_help_panel=_SIGNALS,
        ),
    ] = 0,
    features: Annotated[
        list[str] | None,
        Option(
            help="Any of adaptive_ar, hjorth, psd and wavelet, joined by +; all, which is the "
            "default; or each, for every combination. Repeatable.",
            metavar="NAME",
            rich_help_panel=_SIGNALS,
        ),
    ] = None,
    optimizer: Annotated[
        list[str] | None,
        Option(
            help="As for `select`. By default abc-asf; exhaustive gives the optimum. Repeatable.",
            metavar="NAME",
            rich_help_panel=SEARCH,
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            help="A setting of all optimizers, or as OPTIMIZER.NAME=VALUE of one. Repeatable.",
            metavar="NAME=VALUE",
            rich_help_panel=SEARCH,
        ),
    ] = None,
    population: Annotated[
        int, Option(help="Candidates per generation.", metavar="N", rich_help_panel=SEARCH)
    ] = 50,
    max_evaluations: Annotated[
        int | None,
        Option(help="Candidates per run. By default 1,500.", metavar="N", rich_help_panel=SEARCH),
    ] = None,
    seed: Annotated[
        int, Option(help="The first seed.", metavar="N", min=0, rich_help_panel=SEARCH)
    ] = 0,
    seeds: Annotated[
        int,
        Option(
            help="Repeat each search with this many seeds.",
            metavar="N",
            min=1,
            rich_help_panel=SEARCH,
        ),
    ] = 1,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    device: Device = "auto",
) -> None:
    """Choose electrodes without labels, by their information and their ICA sources."""
    from jaxsel.data.signals.excerpts import Span
    from jaxsel.electrodes.selection import select_electrodes
    from jaxsel.report.terminal import montage_table
    from jaxsel.results.folder import REPORT, check_folder
    from jaxsel.results.montages import TABLES
    from jaxsel.runtime.compiling import is_compiling
    from jaxsel.runtime.devices import computing_on
    from jaxsel.sweep.notes import kinds_of, known_positions

    enable_compilation_cache()
    context.with_resource(computing_on(device))
    counts = counts_in("--count", count)
    optimizers = _optimizers(optimizer or ["abc-asf"], settings_in("--set", settings))
    check_folder(output, "electrodes", [*TABLES, _MAP, _SOURCES])

    chosen = _recipe(recipe, sheet=sheet, encoding=encoding, decimal=decimal)
    span = Span(event or [], skip, seconds)
    (signals, rate, channels, positions, notes), drawn = _read(files, chosen, span, draw)
    if counts[-1] > len(channels):
        raise InputError(
            f"{files[0]}: --count is {counts[-1]}, but it has {len(channels)} channels"
        )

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
    _write_folder(output, montages, record)
    typer.echo(f"{length:g} s of {len(channels)} channels at {rate:g} Hz, from {listed(signals)}")
    Console(highlight=False).print(montage_table(montages))
    written = listed([REPORT, _MAP, _SOURCES])
    typer.echo("\n".join([*notes, f"Wrote {written} and the tables in {output}"]))


def _optimizers(names: Sequence[str], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Make the optimizers. A setting is for all of them, unless it begins with the name of one."""
    from jaxsel.optimizers import BY_NAME
    from jaxsel.sweep.methods import changed

    changes: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key, value in settings.items():
        owner, _, setting = key.rpartition(".")
        if owner:
            look_up("optimizer", owner, changes)[setting] = value
        else:
            for own in changes.values():
                own[setting] = value
    return {name: changed(look_up("optimizer", name, BY_NAME), changes[name]) for name in changes}


def _recipe(path: Path | None, **reading: str | None) -> "Recipe":
    """Return the recipe with the paper's defaults, and with these options for reading."""
    from jaxsel.data.recipes.recipe import Recipe, read_recipe
    from jaxsel.data.signals.excerpts import with_paper_defaults

    recipe = with_paper_defaults(read_recipe(path) if path else Recipe())
    return with_given(recipe, input=with_given(recipe.input, **reading))


def _read(
    files: Sequence[Path], recipe: "Recipe", span: "Span", draw: str | None
) -> tuple["Excerpts", str]:
    """Return each subject's signals, and the name of the subject whose sources are drawn."""
    from jaxsel.data.preparing import study_of
    from jaxsel.data.signals.excerpts import read_excerpts

    subjects, notes = study_of(files, recipe)
    drawn = look_up("subject", draw or subjects[0].name, {one.name: one.name for one in subjects})
    excerpts = read_excerpts(subjects, recipe, span)
    return excerpts._replace(notes=excerpts.notes + notes), drawn


def _write_folder(output: Path, montages: "Montages", record: dict[str, Any]) -> None:
    """Write the tables, the two images and the report."""
    from jaxsel.report import figures
    from jaxsel.report.page import results_of, write_results
    from jaxsel.report.style import saved
    from jaxsel.results.montages import montage_tables
    from jaxsel.results.tables import as_files

    tables = montage_tables(montages, record["optimizers"], record["drawn"])
    results = results_of("electrodes", record, tables)
    images = {
        _MAP: saved(figures.electrodes(results), "png"),
        _SOURCES: saved(figures.sources(results), "png"),
    }
    write_results(output, "electrodes", record, as_files(tables) | images, {})
