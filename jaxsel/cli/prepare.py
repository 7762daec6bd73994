"""The command `jaxsel prepare`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer
from typer import Argument, Option

from jaxsel.base.checks import InputError, listed, numbers_in
from jaxsel.base.progress import progress_bar
from jaxsel.cli.options import Decimal, Encoding, Sheet, Task, with_given
from jaxsel.selection.declarations import COMPUTING

if TYPE_CHECKING:
    from jaxsel.data.recipes.recipe import Recipe
    from jaxsel.data.roster import Prepared
    from jaxsel.data.subject import Subject

_MOST_SUBJECTS = 100_000
_DOWNLOADS = "Public data sets"
_WITHOUT_A_RECIPE = [
    "  Every event is a class, from 0.5 to 2.5 s; a file's own epochs are used whole.",
    "  `jaxsel init` writes a recipe that fits these recordings.",
]


class _Preparation(NamedTuple):
    """The subjects to store. Each is prepared only when it is taken from `prepared`."""

    recipe: "Recipe"
    prepared: "Iterator[Prepared]"
    n_subjects: int
    notes: list[str]


def prepare(
    output: Annotated[Path, Option("--output", "-o", help="The store to write.", metavar="FILE")],
    files: Annotated[
        list[Path] | None, Argument(help="Folders, or recordings and any files of true labels.")
    ] = None,
    recipe: Annotated[
        Path | None,
        Option(help="A TOML recipe, or a name from `jaxsel recipes`.", metavar="FILE|NAME"),
    ] = None,
    task: Task = None,
    physionet: Annotated[
        str | None,
        Option(
            help="Download these subjects of PhysioNet's motor imagery set.",
            metavar="1-3,7",
            rich_help_panel=_DOWNLOADS,
        ),
    ] = None,
    moabb: Annotated[
        str | None,
        Option(
            help="Fetch this data set of MOABB, as in Zhou2016.",
            metavar="NAME",
            rich_help_panel=_DOWNLOADS,
        ),
    ] = None,
    subjects: Annotated[
        str | None,
        Option(
            help="Fetch only these subjects of MOABB's data set.",
            metavar="1-3,7",
            rich_help_panel=_DOWNLOADS,
        ),
    ] = None,
    download_to: Annotated[
        Path | None,
        Option(
            help="Where downloads are kept. By default in MNE's data folder.",
            metavar="FOLDER",
            rich_help_panel=_DOWNLOADS,
        ),
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    jobs: Annotated[
        int | None,
        Option(help="Subjects to prepare at once.", metavar="N", min=1, rich_help_panel=COMPUTING),
    ] = None,
) -> None:
    """Turn recordings into a feature store."""
    from jaxsel.data.readers.describe import describe_recipe
    from jaxsel.data.recipes.recipe import Recipe, read_recipe
    from jaxsel.data.sources.physionet import DEFAULT_RECIPE, download

    source = recipe or (DEFAULT_RECIPE if physionet else None)
    chosen = read_recipe(source) if source else Recipe()
    reading = with_given(chosen.input, sheet=sheet, encoding=encoding, decimal=decimal)
    chosen = with_given(chosen, input=reading, files=with_given(chosen.files, task=task))

    if moabb:
        if files or physionet or task:
            raise InputError("--moabb takes no files, --physionet or --task beside it")
        preparation = _from_moabb(moabb, subjects, chosen, download_to)
    elif subjects:
        raise InputError("--subjects is for --moabb; otherwise give only their files or folders")
    else:
        downloaded = download(physionet, chosen, download_to) if physionet else []
        preparation = from_files([*(files or []), *downloaded], chosen, output, jobs)

    lines = []
    if not recipe:
        lines += ["Default recipe:", *describe_recipe(preparation.recipe.model_dump(mode="json"))]
    if not source and not moabb:
        lines += _WITHOUT_A_RECIPE
    summary, left_out = stored(preparation, output)
    typer.echo("\n".join([*lines, *preparation.notes, *summary, f"Wrote {output}"]))
    for name, cause in left_out.items():
        typer.echo(f"jaxsel: subject {name} is left out: {' '.join(cause.splitlines())}", err=True)
    if left_out:
        raise typer.Exit(1)


def from_files(
    paths: Sequence[Path], recipe: "Recipe", output: Path, jobs: int | None
) -> _Preparation:
    from jaxsel.data.preparing import prepare_all, study_of

    if not paths:
        raise InputError("give the files to prepare or their folder, --physionet or --moabb")
    subjects, notes = study_of(paths, recipe)
    return _Preparation(recipe, prepare_all(subjects, recipe, output, jobs), len(subjects), notes)


def _from_moabb(
    name: str, subjects: str | None, recipe: "Recipe", download_to: Path | None
) -> _Preparation:
    from jaxsel.data.preparing import one_by_one
    from jaxsel.data.sources.moabb import from_moabb, moabb_data_set, with_moabb_defaults

    data_set = moabb_data_set(name)
    wanted = numbers_in(subjects, _MOST_SUBJECTS, 0) if subjects else data_set.subject_list
    if not wanted:
        raise InputError(f"--subjects takes numbers as in 1-3,7, got {subjects!r}")
    recipe = with_moabb_defaults(recipe, data_set)
    fetched = from_moabb(data_set, wanted, recipe, download_to)
    return _Preparation(recipe, one_by_one(fetched, recipe, len(wanted)), len(wanted), [])


def stored(preparation: _Preparation, output: Path) -> tuple[list[str], dict[str, str]]:
    """Write the store. Return lines that describe it, and why any subject was left out."""
    from jaxsel.data.origins.overview import Person, overview
    from jaxsel.data.readers.describe import describe_subject, with_shared_notes_once
    from jaxsel.data.roster import Roster
    from jaxsel.data.store import write_store

    roster = Roster()
    descriptions = []
    people = []
    unchanged = []
    rates = set()
    montages = set()
    with progress_bar("Preparing", in_logs=False) as progress:

        def admitted() -> Iterator[tuple["Subject", str]]:
            """Yield the subjects, and keep of each only what the summary needs."""
            for subject, key, is_reused in roster.admit(preparation.prepared):
                descriptions.append(describe_subject(subject))
                people.append(Person.of(subject))
                if is_reused:
                    unchanged.append(subject.name)
                if subject.rate is not None:
                    rates.add(subject.rate)
                montages.add(frozenset(subject.channels))
                progress(min((len(people) + len(roster.left_out)) / preparation.n_subjects, 1))
                yield subject, key

        write_store(output, admitted(), preparation.recipe.model_dump(mode="json"))

    lines = [*with_shared_notes_once(descriptions), *_differences(rates, montages)]
    if unchanged:
        lines.append(f"Unchanged, and taken from the earlier store: {listed(unchanged)}")
    lines += [f"Warning: {warning}" for warning in roster.warnings]
    return [*lines, "", *overview(people), ""], roster.left_out


def _differences(rates: set[float], montages: set[frozenset[str]]) -> list[str]:
    """Return a line if the subjects differ in their rate, and one if in their channels."""
    lines = []
    if len(rates) > 1:
        shown = listed(f"{rate:g}" for rate in sorted(rates))
        lines.append(f"Subjects differ in rate ({shown} Hz); preprocessing.resample makes it equal")
    if len(montages) > 1:
        lines.append("Subjects differ in channels; each keeps its own, and a cohort fills in a few")
    return lines
