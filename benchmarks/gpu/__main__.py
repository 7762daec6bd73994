"""`make gpu-check`: compile jaxsel's programs for NVIDIA cards, with no need of one.

It fails on an error, a host callback, float64 in a search or a fit, more memory than jaxsel has
budgeted, or more launches or waits than the default search should need.
"""

import argparse
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

from benchmarks.gpu import hlo
from benchmarks.gpu.cards import CARDS, Card, Program, load_compiler, planning_for
from benchmarks.gpu.host import host_seconds_per_run
from benchmarks.gpu.launches import BatchCounts, count_batch
from benchmarks.gpu.programs import all_programs
from benchmarks.timing import machine, markdown
from jaxsel.bench.widths import FEW, MANY, N_EVALUATIONS

MOST_PER_GENERATION = {FEW: hlo.Counts(190, 14), MANY: hlo.Counts(240, 11)}
# Assumed, not measured.
_LAUNCH_SECONDS, _WAIT_SECONDS = 5e-6, 20e-6
_MOST_THREADS, _POPULATION = 4, 50


class Checked(NamedTuple):
    cells: list[object]
    faults: list[str]


def check(card: Card, program: Program) -> Checked:
    try:
        compiled = program.compiled_for(card)
    except Exception as error:
        return Checked([program.width, "", ""], [f"{type(error).__name__}: {error}"])
    use = compiled.memory_analysis()
    needed = use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes
    faults = hlo.faults(compiled.as_text())
    if program.is_double:  # Scaling and a cohort's refit are, on purpose.
        faults = [fault for fault in faults if fault != "float64"]
    if needed > program.budget:
        faults.append("more memory than budgeted")
    return Checked(
        [program.width, *(f"{n / 1e6:,.0f} MB" for n in (needed, program.budget))], faults
    )


def check_programs(card: Card, part_of_name: str) -> list[str]:
    with planning_for(card):
        programs = dict(all_programs(part_of_name))
    if not programs:
        sys.exit(f"No job has {part_of_name!r} in its name")
    print(markdown([["Program", "Runs at once", "Memory", "Budget"]]))
    faults = []
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        found = pool.map(partial(check, card), programs.values())
        for name, checked in zip(programs, found, strict=True):
            print("|", " | ".join(map(str, [name, *checked.cells])), "|", flush=True)
            faults += [f"{name}: {fault}" for fault in checked.faults]
    return faults


def device_seconds(card: Card, counts: hlo.Counts) -> tuple[float, float]:
    """Project the time for launches and waits, and that for the memory's traffic."""
    overhead = counts.launches * _LAUNCH_SECONDS + counts.waits * _WAIT_SECONDS
    return overhead, counts.bytes / card.bytes_per_second


def check_generations(card: Card) -> list[str]:
    rows, faults, batches = (
        [],
        [],
        {shape: count_batch(card, shape) for shape in MOST_PER_GENERATION},
    )
    for shape, (width, turns, counts, _) in batches.items():
        parts, most = device_seconds(card, counts), MOST_PER_GENERATION[shape]
        name, rate = "{} x {}".format(*shape), round(width * _POPULATION / sum(parts), -4)
        times = [f"{1e3 * part:.1f} ms" for part in parts]
        numbers = turns, counts.launches, counts.waits
        rows.append([name, width, *(f"{n:.0f}" for n in numbers), *times, f"{rate:,.0f}"])
        if counts.launches > most.launches or counts.waits > most.waits:
            faults.append(f"{name}: over {most.launches} launches or {most.waits} waits")
    head = "Trials x features", "Runs at once", "Solver turns", "Launches", "Waits", "Their time"
    print("\nA generation of the default search. Times and rates are projections.\n")
    print(markdown([[*head, "Memory traffic", "Evaluations/s"], *rows]))
    project_sweep(card, batches[FEW])
    return faults


def project_sweep(card: Card, batch: BatchCounts) -> None:
    """Add up a run's times, as if the host and the card never worked at once."""
    search = sum(device_seconds(card, batch.generation)) * N_EVALUATIONS / _POPULATION / batch.width
    parts = search, sum(device_seconds(card, batch.rest)) / batch.width, host_seconds_per_run(card)
    head = "Search, projected", "Other programs, projected", "Host, measured", "Evaluations/s"
    cells = [
        *(f"{1e3 * part:.2f} ms" for part in parts),
        f"{round(N_EVALUATIONS / sum(parts), -4):,.0f}",
    ]
    print(
        f"\nA further run of a sweep, with {N_EVALUATIONS:,} evaluations on {FEW[0]} x {FEW[1]}.\n"
    )
    print(markdown([head, cells]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cards", nargs="+", choices=CARDS)
    parser.add_argument("--only", default="", help="Only the jobs whose name holds this.")
    options, faults = parser.parse_args(), []
    load_compiler()
    print(machine("jax"))
    for name in options.cards:
        print(f"\n## {name}\n")
        found = check_programs(CARDS[name], options.only)
        found += [] if options.only else check_generations(CARDS[name])
        faults += [f"{name}, {fault}" for fault in found]
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
