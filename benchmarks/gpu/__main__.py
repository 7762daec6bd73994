"""`make gpu-check`: compile jaxsel's programs for NVIDIA cards, with no need of one.

It fails on an error, a host callback, float64, more memory than jaxsel has budgeted, or more
launches or waits than the default search should need.
"""

import argparse
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

from benchmarks.gpu import hlo
from benchmarks.gpu.cards import CARDS, Card, Program, load_compiler, planning_for
from benchmarks.gpu.launches import count_generation
from benchmarks.gpu.programs import all_programs
from benchmarks.timing import machine, markdown
from jaxsel.bench.widths import FEW, MANY

MOST_PER_GENERATION = {FEW: hlo.Counts(190, 14), MANY: hlo.Counts(240, 11)}
# Assumed, not measured.
_LAUNCH_SECONDS, _WAIT_SECONDS = 5e-6, 20e-6
_MOST_THREADS, _POPULATION = 4, 50


class Checked(NamedTuple):
    cells: list[object]
    faults: list[str]


def check(card: Card, make: Callable[[], Program]) -> Checked:
    program = make()
    try:
        compiled = program.compiled_for(card)
    except Exception as error:
        return Checked([program.width, "", ""], [f"{type(error).__name__}: {error}"])
    use = compiled.memory_analysis()
    needed = use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes
    faults = hlo.faults(compiled.as_text()) + ["more memory than budgeted"] * (
        needed > program.budget
    )
    return Checked(
        [program.width, *(f"{n / 1e6:,.0f} MB" for n in (needed, program.budget))], faults
    )


def check_programs(card: Card, part_of_name: str) -> list[str]:
    programs = {name: make for name, make in all_programs().items() if part_of_name in name}
    print(markdown([["Program", "Runs at once", "Memory", "Budget"]]))
    faults = []
    with planning_for(card), ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        found = pool.map(partial(check, card), programs.values())
        for name, checked in zip(programs, found, strict=True):
            print("|", " | ".join(map(str, [name, *checked.cells])), "|", flush=True)
            faults += [f"{name}: {fault}" for fault in checked.faults]
    return faults


def check_generations(card: Card) -> list[str]:
    rows, faults = [], []
    for shape, most in MOST_PER_GENERATION.items():
        width, turns, counts = count_generation(card, shape)
        parts = (
            counts.launches * _LAUNCH_SECONDS + counts.waits * _WAIT_SECONDS,
            counts.bytes / card.bytes_per_second,
        )
        name, rate = "{} x {}".format(*shape), round(width * _POPULATION / sum(parts), -4)
        times = [f"{1e3 * each:.1f} ms" for each in parts]
        rows.append(
            [name, width, *(f"{n:.0f}" for n in (turns, *counts[:2])), *times, f"{rate:,.0f}"]
        )
        if counts.launches > most.launches or counts.waits > most.waits:
            faults.append(f"{name}: over {most.launches} launches or {most.waits} waits")
    head = "Trials x features", "Runs at once", "Solver turns", "Launches", "Waits", "Their time"
    print("\nA generation of the default search. Times and rates are projections.\n")
    print(markdown([[*head, "Memory traffic", "Evaluations/s"], *rows]))
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cards", nargs="+", choices=CARDS)
    parser.add_argument("--only", default="", help="Only the programs whose name holds this.")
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
