"""The command `jaxsel bench`."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxsel.base.atomic import replacing
from jaxsel.base.checks import InputError, listed, look_up
from jaxsel.cli.options import Device

_FORMAT = "jaxsel bench"
_POPULATIONS = (20, 50)
_CHECKING = "Checking a device"


def bench(
    context: typer.Context,
    output: Annotated[
        Path, Option("--output", "-o", help="The JSON file to write.", metavar="FILE")
    ] = Path("bench.json"),
    optimizer: Annotated[
        list[str] | None,
        Option(help="An optimizer to time. By default all. Repeatable.", metavar="NAME"),
    ] = None,
    population: Annotated[
        list[int] | None,
        Option(help="A population to time. By default 20 and 50. Repeatable.", metavar="N"),
    ] = None,
    generations: Annotated[
        int, Option(help="Generations or steps per run.", metavar="N", min=1)
    ] = 10,
    check: Annotated[
        bool,
        Option(
            "--check",
            help="Instead, compare the device's scores with a CPU reference.",
            rich_help_panel=_CHECKING,
        ),
    ] = False,
    classifier: Annotated[
        list[str] | None,
        Option(
            help="A classifier to compare. By default all. Repeatable.",
            metavar="NAME",
            rich_help_panel=_CHECKING,
        ),
    ] = None,
    beside_cpu: Annotated[
        bool,
        Option(
            "--beside-cpu",
            help="Instead, print the device's agreement and speed beside the CPU's.",
            rich_help_panel=_CHECKING,
        ),
    ] = False,
    width: Annotated[
        list[int] | None,
        Option(
            help="Runs at once, for --beside-cpu. By default 1 to 256. Repeatable.",
            metavar="N",
            min=1,
            rich_help_panel=_CHECKING,
        ),
    ] = None,
    device: Device = "auto",
) -> None:
    """Measure compile time and evaluations per second on this device, on simulated features."""
    from jaxsel.runtime.devices import computing_on

    context.with_resource(computing_on(device))
    if beside_cpu:
        _beside_cpu(classifier or [], width or [])
    elif check:
        _check(classifier or [])
    else:
        _time_searches(optimizer or [], population or _POPULATIONS, generations, output)


def _time_searches(
    optimizers: Sequence[str], populations: Sequence[int], generations: int, output: Path
) -> None:
    """Print the speed of each optimizer at each population, and write it to the output."""
    from jaxsel.bench import throughput
    from jaxsel.optimizers import BY_NAME
    from jaxsel.results.environment import environment

    if output.exists() and _FORMAT.encode() not in output.read_bytes():
        raise InputError(f"{output}: not written by jaxsel bench, so it is not overwritten")
    trials = throughput.simulated_trials()
    searches = {
        (name, size): throughput.timed_search(trials, name, size, generations)
        for name in optimizers or [*BY_NAME, "gradient"]
        for size in ([1] if name == "gradient" else populations)  # It follows one point.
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
    with replacing(output, is_precious=True) as temporary:
        typer.echo(f"Device: {record['device']} ({record['cores']} CPU cores)")
        typer.echo("Linear SVM; " + ", ".join(f"{key}: {value}" for key, value in problem.items()))
        typer.echo(f"{'Optimizer':12}{'Population':>11}{'Compile (s)':>13}{'Evaluations/s':>15}")
        rows = []
        for (name, size), search in searches.items():
            speed = throughput.measure_throughput(search)
            seconds, rate = speed
            typer.echo(f"{name:12}{size:11}{seconds:13.1f}{rate:15,.0f}")
            rows.append({"optimizer": name, "population": size, **speed._asdict()})
        temporary.write_text(json.dumps(record | {"problem": problem, "results": rows}, indent=2))
    typer.echo(f"Wrote {output}")


def _check(classifiers: list[str]) -> None:
    """Print how far the device's scores are from the CPU's, and fail if any is too far."""
    from jaxsel.bench.device_check import TOLERANCE, compare_with_cpu
    from jaxsel.classifiers import BY_NAME
    from jaxsel.results.environment import environment

    for name in classifiers:
        look_up("classifier", name, BY_NAME)
    device = environment()["device"]
    typer.echo(
        f"Device: {device}. The mean gap in accuracy on simulated data may be {TOLERANCE:.0%}."
    )
    wanted = classifiers or list(BY_NAME)
    agrees = {}
    for each in compare_with_cpu(wanted):
        agrees[each.name] = each.agrees
        verdict = "agrees" if each.agrees else "DIFFERS"
        typer.echo(f"{each.name:16}{each.gap:7.2%}  {verdict:9}{each.reference}")
    if left_out := [name for name in wanted if name not in agrees]:
        typer.echo(f"Not compared, since their reference is this device: {listed(left_out)}")
    if wrong := [name for name in agrees if not agrees[name]]:
        raise InputError(f"{device} differs from the CPU reference in {listed(wrong)}")


def _beside_cpu(classifiers: list[str], given_widths: list[int]) -> None:
    """Print the check, and a Markdown table of the device's speed beside the CPU's."""
    from jaxsel.bench import widths
    from jaxsel.results.environment import environment
    from jaxsel.runtime.batch_size import WIDTHS
    from jaxsel.runtime.devices import is_on_cpu, n_threads

    typer.echo("```text")
    try:
        _check(classifiers)
    finally:
        typer.echo("```")
    chosen = given_widths or (WIDTHS[:2] if is_on_cpu() else WIDTHS)
    machine = environment()
    versions = ", ".join(f"{name} {number}" for name, number in machine["versions"].items())
    typer.echo(
        f"\nEvaluations per second of whole default searches of {widths.N_EVALUATIONS:,} "
        f"evaluations, on simulated features and without compiling ({versions}).\n\n"
        f"| Trials x features | Runs at once | {machine['device']} | {n_threads()} CPU cores "
        "| Ratio |\n|---|---|---|---|---|"
    )
    for shape in (widths.FEW, widths.MANY):
        on_cpu = widths.cpu_rate(shape)
        for width, rate in zip(chosen, widths.device_rates(shape, chosen), strict=True):
            speed = f"{rate:,.0f}" if rate else "out of memory"
            ratio = f"{rate / on_cpu:.1f}" if rate else ""
            typer.echo(f"| {shape[0]} x {shape[1]} | {width} | {speed} | {on_cpu:,.0f} | {ratio} |")
