"""`jaxsel bench`."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxsel.atomic import replacing

_FORMAT = "jaxsel bench"
_POPULATIONS = (20, 50)


def bench(
    output: Annotated[Path, Option("--output", "-o", help="The JSON file to write.")] = Path(
        "bench.json"
    ),
    optimizer: Annotated[list[str] | None, Option(help="Repeatable; all by default.")] = None,
    population: Annotated[
        list[int] | None, Option(help="Repeatable; 20 and 50 by default.")
    ] = None,
    generations: Annotated[int, Option(help="Generations per timed run.", min=1)] = 10,
) -> None:
    """Measure compile time and evaluations per second on this device, on simulated features."""
    from jaxsel.optimizers import BY_NAME
    from jaxsel.sweep import throughput
    from jaxsel.sweep.environment import environment

    if output.exists() and _FORMAT.encode() not in output.read_bytes():
        raise ValueError(f"{output}: not written by jaxsel bench, so it is not overwritten")
    trials = throughput.simulated_trials()
    searches = {
        (name, size): throughput.timed_search(trials, name, size, generations)
        for name in optimizer or BY_NAME
        for size in population or _POPULATIONS
    }
    problem = {
        "data": "simulated",
        "trials": throughput.N_TRIALS,
        "features": throughput.N_FEATURES,
        "folds": throughput.N_FOLDS,
        "C": throughput.C,
        "generations": generations,
    }
    record = {"format": _FORMAT, "format_version": 1, **environment(), "cores": os.cpu_count()}
    # The compilation cache stays off, or a second run would measure no compilation.
    with replacing(output) as temporary:
        typer.echo(f"Device: {record['device']} ({record['cores']} CPU cores)")
        typer.echo("Linear SVM; " + ", ".join(f"{key}: {value}" for key, value in problem.items()))
        typer.echo(f"{'Optimizer':12}{'Population':>11}{'Compile (s)':>13}{'Evaluations/s':>15}")
        rows = []
        for (name, size), search in searches.items():
            seconds, rate = speed = throughput.measure_throughput(search)
            typer.echo(f"{name:12}{size:11}{seconds:13.1f}{rate:15,.0f}")
            rows.append({"optimizer": name, "population": size, **speed._asdict()})
        temporary.write_text(json.dumps(record | {"problem": problem, "results": rows}, indent=2))
    typer.echo(f"Wrote {output}")
