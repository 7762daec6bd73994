"""`jaxsel prepare`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxsel.base.checks import InputError, listed, numbers_in
from jaxsel.base.progress import progress_bar
from jaxsel.cli.options import Decimal, Encoding, Sheet, Task, with_given

_MOST_SUBJECTS = 100_000


def prepare(
    output: Annotated[Path, Option("--output", "-o", help="The store to write.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Folders, or recordings and any files of true labels."),
    ] = None,
    recipe: Annotated[
        Path | None, Option(help="A TOML file, or a name from `jaxsel recipes`.")
    ] = None,
    physionet: Annotated[
        str | None, Option(help="Download these subjects of PhysioNet's imagery set, as in 1-3,7.")
    ] = None,
    download_to: Annotated[Path | None, Option(help="Not MNE's own data folder.")] = None,
    jobs: Annotated[int | None, Option(help="Subjects to prepare at once.", min=1)] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    task: Task = None,
    moabb: Annotated[
        str | None, Option(help="Fetch this data set of MOABB, as in Zhou2016.")
    ] = None,
    subjects: Annotated[str | None, Option(help="Only these of MOABB's, as in 1-3,7.")] = None,
) -> None:
    """Turn recordings into a feature store."""
    from jaxsel.data.origins.overview import Person, overview
    from jaxsel.data.preparing import one_by_one, prepare_all, study_of
    from jaxsel.data.readers.describe import (
        describe_recipe,
        describe_subject,
        with_shared_notes_once,
    )
    from jaxsel.data.recipes.recipe import Recipe, read_recipe
    from jaxsel.data.roster import Roster
    from jaxsel.data.sources.moabb import from_moabb, moabb_data_set, with_moabb_defaults
    from jaxsel.data.sources.physionet import DEFAULT_RECIPE, download
    from jaxsel.data.store import write_store
    from jaxsel.data.subject import Subject

    source = recipe or (DEFAULT_RECIPE if physionet else None)
    chosen = read_recipe(source) if source else Recipe()
    reading = with_given(chosen.input, sheet=sheet, encoding=encoding, decimal=decimal)
    chosen = with_given(chosen, input=reading, files=with_given(chosen.files, task=task))
    if moabb:
        if files or physionet or task:
            raise InputError("--moabb takes no files, --physionet or --task beside it")
        data_set = moabb_data_set(moabb)
        wanted = numbers_in(subjects, _MOST_SUBJECTS, 0) if subjects else data_set.subject_list
        if not wanted:
            raise InputError(f"--subjects takes numbers as in 1-3,7, got {subjects!r}")
        chosen, notes = with_moabb_defaults(chosen, data_set), list[str]()
        fetched = from_moabb(data_set, wanted, chosen, download_to)
        n_subjects, prepared_ones = len(wanted), one_by_one(fetched, chosen, len(wanted))
    else:
        if subjects:
            raise InputError(
                "--subjects is for --moabb; otherwise give only their files or folders"
            )
        paths = [*(files or ()), *(download(physionet, chosen, download_to) if physionet else ())]
        if not paths:
            raise InputError("give the files to prepare or their folder, --physionet or --moabb")
        study, notes = study_of(paths, chosen)
        n_subjects, prepared_ones = len(study), prepare_all(study, chosen, output, jobs)
    settings = chosen.model_dump(mode="json")
    lines = [] if recipe else ["Default recipe:", *describe_recipe(settings)]
    if not (source or moabb):
        lines += [
            "  Every event is a class, from 0.5 to 2.5 s; a file's own epochs are used whole.",
            "  `jaxsel init` writes a recipe that fits these recordings.",
        ]
    lines += notes

    described, people, unchanged, rates, montages = [], [], [], set(), set()
    roster = Roster()
    with progress_bar("Preparing", in_logs=False) as progress:

        def stored() -> Iterator[tuple[Subject, str]]:
            for subject, key, is_reused in roster.admit(prepared_ones):
                described.append(describe_subject(subject))
                people.append(Person.of(subject))
                unchanged.extend([subject.name] if is_reused else [])
                rates.add(subject.rate)
                montages.add(frozenset(subject.channels))
                progress(min((len(people) + len(roster.left_out)) / n_subjects, 1))
                yield subject, key

        write_store(output, stored(), settings)
    lines += with_shared_notes_once(described)
    if len(rates - {None}) > 1:
        shown = listed(f"{rate:g}" for rate in sorted(filter(None, rates)))
        lines.append(f"Subjects differ in rate ({shown} Hz); preprocessing.resample makes it equal")
    if len(montages) > 1:
        lines.append("Subjects differ in channels; each keeps its own, and a cohort fills in a few")
    if unchanged:
        lines.append(f"Unchanged, and taken from the earlier store: {listed(unchanged)}")
    lines += [*(f"Warning: {warning}" for warning in roster.warnings), "", *overview(people), ""]
    typer.echo("\n".join([*lines, f"Wrote {output}"]))
    for name, cause in roster.left_out.items():
        typer.echo(f"jaxsel: subject {name} is left out: {' '.join(cause.splitlines())}", err=True)
    if roster.left_out:
        raise typer.Exit(1)
