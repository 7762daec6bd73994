"""`jaxsel demo`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from jaxsel.cli.prepare import prepare
from jaxsel.cli.select import select

_SUBJECTS, _TRIALS = 12, 30
_MAX_FEATURES = 6
_RECIPE = r"""
files.pattern = '(?P<subject>sim\d+)'
preprocessing.band_pass = { low = 1, high = 45 }
epochs = { events = { left = "left", right = "right" }, start = 0, stop = 3 }

[[features]]
kind = "band_power"
bands = { theta = [4, 7], mu = [8, 13], beta = [16, 26], gamma = [30, 40] }
"""


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")] = Path(
        "demo"
    ),
    seed: Annotated[int, typer.Option(help="Seeds the simulation and the search.", min=0)] = 0,
) -> None:
    """Run the whole path on a simulated cohort, and see whether the planted features are found."""
    import numpy as np

    from jaxsel.data.signals.simulate import DESYNCHRONIZED, RHYTHMS, simulate_run
    from jaxsel.report.terminal import planted_table
    from jaxsel.results.folder import check_folder
    from jaxsel.results.tables import TABLES

    check_folder(output, "select", TABLES)
    planted = sorted(f"{site}_{rhythm}" for site in DESYNCHRONIZED.values() for rhythm in RHYTHMS)
    typer.echo(f"Simulated motor-imagery EEG of {_SUBJECTS} people.")
    typer.echo(f"The imagined hand changes only {', '.join(planted)}.")
    rng = np.random.default_rng(seed)
    store = output / "simulated.h5"
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"sim{1 + index}_raw.fif") for index in range(_SUBJECTS)]
        for file in files:
            simulate_run(rng, _TRIALS).save(file, verbose="error")
        recipe = Path(folder, "recipe.toml")
        recipe.write_text(_RECIPE)
        prepare(store, files, recipe)
    (result,) = select(store, output, max_features=_MAX_FEATURES, seed=seed, cohort=True)
    Console(highlight=False).print(planted_table(result, planted))
