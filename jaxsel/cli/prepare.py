"""`jaxsel prepare`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxsel.base.checks import listed
from jaxsel.base.progress import progress_bar
from jaxsel.cli.options import Decimal, Encoding, Sheet, with_given


def prepare(
    output: Annotated[Path, Option("--output", "-o", help="The store to write.")],
    files: Annotated[
        list[Path] | None, typer.Argument(help="Recordings, and any files of true labels.")
    ] = None,
    recipe: Annotated[
        Path | None, Option(help="A TOML recipe. Without one, the defaults are printed.")
    ] = None,
    physionet: Annotated[
        str | None, Option(help="Download these subjects of PhysioNet's imagery set, as in 1-3,7.")
    ] = None,
    download_to: Annotated[Path | None, Option(help="Not MNE's own data folder.")] = None,
    jobs: Annotated[int | None, Option(help="Subjects to prepare at once.", min=1)] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Turn recordings into a feature store."""
    from jaxsel.data.describe import describe_recipe, describe_subject
    from jaxsel.data.physionet import LEFT_RIGHT, download
    from jaxsel.data.recipe import Recipe, read_recipe
    from jaxsel.data.sources import sort_files
    from jaxsel.data.store import write_store
    from jaxsel.data.study import prepare_all
    from jaxsel.data.subject import Subject

    chosen = read_recipe(recipe) if recipe else LEFT_RIGHT if physionet else Recipe()
    reading = with_given(chosen.input, sheet=sheet, encoding=encoding, decimal=decimal)
    chosen = with_given(chosen, input=reading)
    paths = [*(files or ()), *(download(physionet, chosen, download_to) if physionet else ())]
    if not paths:
        raise ValueError("give the files to prepare, or --physionet")
    settings = chosen.model_dump(mode="json")
    study, skipped = sort_files(paths, chosen.files)
    lines = [] if recipe else ["Default recipe:", *describe_recipe(settings)]
    if not recipe and not physionet:
        lines.append(
            "  Every event is a class, from 0.5 to 2.5 s; a file's own epochs are used whole."
        )
    if skipped:
        names = listed((path.name for path in skipped), 3)
        lines.append(f"Skipped, as the recipe's files.runs leaves their runs out: {names}")

    unchanged, rates, montages = [], set(), set()
    with progress_bar("Preparing", in_logs=False) as progress:

        def subjects() -> Iterator[tuple[Subject, str]]:
            for count, prepared in enumerate(prepare_all(study, chosen, output, jobs), start=1):
                progress(count / len(study))
                for subject in prepared.subjects:
                    lines.extend(describe_subject(subject))
                    unchanged.extend([subject.name] * prepared.is_reused)
                    rates.add(subject.rate)
                    montages.add(frozenset(subject.channels))
                    yield subject, prepared.key

        write_store(output, subjects(), settings)
    if len(rates - {None}) > 1:
        shown = listed(f"{rate:g}" for rate in sorted(filter(None, rates)))
        lines.append(f"Subjects differ in rate ({shown} Hz); preprocessing.resample makes it equal")
    if len(montages) > 1:
        lines.append("Subjects differ in channels; each keeps its own")
    if unchanged:
        lines.append(f"Unchanged, and taken from the earlier store: {listed(unchanged)}")
    typer.echo("\n".join([*lines, f"Wrote {output}"]))
