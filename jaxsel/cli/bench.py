"""`jaxsel bench`."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from jaxsel.base.atomic import replacing
from jaxsel.base.checks import InputError, listed, look_up
from jaxsel.cli.options import Device

_FORMAT = "jaxsel bench"
_POPULATIONS = (20, 50)


def bench(
    context: typer.Context,
    output: Annotated[Path, Option("--output", "-o", help="The JSON file to write.")] = Path(
        "bench.json"
    ),
    optimizer: Annotated[list[str] | None, Option(help="Repeatable; all by default.")] = None,
    population: Annotated[
        list[int] | None, Option(help="Repeatable; 20 and 50 by default.")
    ] = None,
    generations: Annotated[int, Option(help="Generations per timed run.", min=1)] = 10,
    device: Device = "auto",
    check: Annotated[
        bool, Option("--check", help="Instead, compare the device's scores with a CPU reference.")
    ] = False,
    classifier: Annotated[
        list[str] | None, Option(help="What --check compares. Repeatable; all by default.")
    ] = None,
    beside_cpu: Annotated[
        bool, Option("--beside-cpu", help="Instead, print agreement and speed beside the CPU.")
    ] = False,
    width: Annotated[
        list[int] | None,
        Option(help="Runs at once, for --beside-cpu. Repeatable; 1 to 256 by default.", min=1),
    ] = None,
) -> None:
    """Measure compile time and evaluations per second on this device, on simulated features."""
    from jaxsel.bench import throughput
    from jaxsel.optimizers import BY_NAME
    from jaxsel.results.environment import environment
    from jaxsel.runtime.devices import computing_on

    context.with_resource(computing_on(device))
    if beside_cpu:
        _beside_cpu(classifier or [], width or [], environment())
        return
    if check:
        _check(classifier or [], environment()["device"])
        return
    if output.exists() and _FORMAT.encode() not in output.read_bytes():
        raise InputError(f"{output}: not written by jaxsel bench, so it is not overwritten")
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
    with replacing(output, is_precious=True) as temporary:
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


def _check(names: list[str], device: str) -> None:
    from jaxsel.bench.device_check import TOLERANCE, compare_with_cpu
    from jaxsel.classifiers import BY_NAME

    for name in names:
        look_up("classifier", name, BY_NAME)
    typer.echo(
        f"Device: {device}. The mean gap in accuracy on simulated data may be {TOLERANCE:.0%}."
    )
    wanted, found = names or list(BY_NAME), {}
    for each in compare_with_cpu(wanted):
        found[each.name] = each.agrees
        verdict = "agrees" if each.agrees else "DIFFERS"
        typer.echo(f"{each.name:16}{each.gap:7.2%}  {verdict:9}{each.reference}")
    if left_out := [name for name in wanted if name not in found]:
        typer.echo(f"Not compared, since their reference is this device: {listed(left_out)}")
    if wrong := [name for name, agrees in found.items() if not agrees]:
        raise InputError(f"{device} differs from the CPU reference in {listed(wrong)}")


def _beside_cpu(names: list[str], given: list[int], environment: dict[str, Any]) -> None:
    """As Markdown, a line at a time."""
    from jaxsel.bench import widths
    from jaxsel.runtime.batch_size import WIDTHS
    from jaxsel.runtime.devices import is_on_cpu, n_threads

    typer.echo("```text")
    try:
        _check(names, environment["device"])
    finally:
        typer.echo("```")
    chosen = given or WIDTHS[: 2 if is_on_cpu() else None]
    versions = ", ".join(f"{name} {number}" for name, number in environment["versions"].items())
    typer.echo(
        f"\nEvaluations per second of whole default searches of {widths.N_EVALUATIONS:,} "
        f"evaluations, on simulated features and without compiling ({versions}).\n\n"
        f"| Trials x features | Runs at once | {environment['device']} | {n_threads()} CPU cores "
        "| Ratio |\n|---|---|---|---|---|"
    )
    for shape in (widths.FEW, widths.MANY):
        on_cpu = widths.cpu_rate(shape)
        for width, rate in zip(chosen, widths.device_rates(shape, chosen), strict=True):
            own, ratio = (f"{rate:,.0f}", f"{rate / on_cpu:.1f}") if rate else ("out of memory", "")
            typer.echo(f"| {shape[0]} x {shape[1]} | {width} | {own} | {on_cpu:,.0f} | {ratio} |")
