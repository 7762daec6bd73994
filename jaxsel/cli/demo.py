"""The command `jaxsel demo`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from jaxsel.cli.options import OutputFolder
from jaxsel.cli.prepare import prepare
from jaxsel.cli.select import select

_SUBJECTS = 12
_TRIALS = 30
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
    output: OutputFolder = Path("demo"),
    seed: Annotated[
        int, typer.Option(help="Seeds the simulation and the search.", metavar="N", min=0)
    ] = 0,
) -> None:
    """Run the whole path on a simulated cohort, and see whether the planted features are found."""
    from jaxsel.data.signals.simulate import DESYNCHRONIZED, RHYTHMS
    from jaxsel.report.terminal import planted_table
    from jaxsel.results.folder import check_folder
    from jaxsel.results.tables import TABLES

    check_folder(output, "select", TABLES)
    planted = sorted(f"{site}_{rhythm}" for site in DESYNCHRONIZED.values() for rhythm in RHYTHMS)
    typer.echo(f"Simulated motor-imagery EEG of {_SUBJECTS} people.")
    typer.echo(f"The imagined hand changes only {', '.join(planted)}.")
    store = output / "simulated.h5"
    _simulate(store, seed)
    (result,) = select(store, output, max_features=_MAX_FEATURES, seed=seed, cohort=True)
    Console(highlight=False).print(planted_table(result, planted))


def _simulate(store: Path, seed: int) -> None:
    """Simulate a recording for each subject, and prepare the store from those."""
    import numpy as np

    from jaxsel.data.signals.simulate import simulate_run

    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"sim{1 + index}_raw.fif") for index in range(_SUBJECTS)]
        for file in files:
            simulate_run(rng, _TRIALS).save(file, verbose="error")
        recipe = Path(folder, "recipe.toml")
        recipe.write_text(_RECIPE)
        prepare(store, files, recipe)
