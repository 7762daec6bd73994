"""Check every classifier, optimizer and representation on an NVIDIA card against the CPU. Then time
the kernels, a sweep and the README's job on both. The same command goes on with what is left."""

import argparse
import json
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import jax

import jaxsel
from benchmarks.on_gpu import measuring, simulated
from benchmarks.on_gpu.comparing import FAILED, NO_TIME, PASSED, compared, judged
from benchmarks.on_gpu.steps import REAL, SMALL, Step, all_steps
from benchmarks.on_gpu.worker import Failure, TimedOut, Worker
from jaxsel.base.atomic import replacing

_FORMAT = "jaxsel on_gpu"
_ON_CPU = {"JAX_PLATFORMS": "cpu"}
# A rehearsal is nearly all compilation, and its times mean nothing.
_FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):  # An unknown flag would end the process.
    _FLAGS += " --xla_cpu_use_fusion_emitters=false"
_REHEARSING = _ON_CPU | {"XLA_FLAGS": _FLAGS}
_START_SECONDS = 120


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.on_gpu", description=__doc__)
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, help="The folder for on_gpu.json.")
    add("--rehearse", action="store_true", help="Run small, with the CPU in the card's place.")
    add("--store", type=Path, help="A store with a bank, to time in place of simulated subjects.")
    add("--only", default="", help="Only the steps whose name holds this.")
    add("--minutes", type=float, default=9.5, help="Stop after this long; 9.5 by default.")
    options = parser.parse_args(arguments)
    try:
        with ExitStack() as stack:
            statuses = _run(options, stack)
    except (Failure, OSError, ValueError) as error:
        sys.exit(f"on_gpu: {error}")
    except KeyboardInterrupt:
        sys.exit("on_gpu: interrupted; the same command goes on from here")
    if statuses[FAILED] or statuses[NO_TIME]:
        said = f"{statuses[FAILED]} failed, and {statuses[NO_TIME]} had no time"
        sys.exit(
            f"on_gpu: of {statuses.total()} steps, {said}; the same command goes on with those"
        )


def _run(options: argparse.Namespace, stack: ExitStack) -> Counter[str]:
    deadline = time.monotonic() + 60 * options.minutes
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    sizes, store = SMALL if options.rehearse else REAL, options.store or folder / "simulated.h5"
    steps = [step for step in all_steps(sizes, store) if options.only in step.name]
    if not steps:
        raise ValueError(f"no step has {options.only!r} in its name")
    if options.store and any(each.bank is None for each in jaxsel.load(store).values()):
        raise ValueError(f"{store} has no bank: prepare it with the recipe physionet_bank")
    workers = _workers(folder, options.rehearse, stack)
    device = "cpu" if options.rehearse else "gpu"
    header = {
        "format": _FORMAT,
        "format_version": 1,
        "rehearsal": options.rehearse,
        "data": store.name if options.store else "simulated",
        **workers["card"].call(partial(measuring.machine, device), _START_SECONDS),
    }
    path = options.output / "on_gpu.json"
    entries = _earlier_entries(path, header)
    _write(path, header, entries)
    print(_introduction(header), flush=True)
    for step in steps:
        if entries.get(step.name, {}).get("status") != PASSED:
            entry = _prepared(store, sizes.cohort, step, workers["cpu"], deadline)
            entries[step.name] = entry or compared(step, workers, deadline, options.rehearse)
            _write(path, header, entries)
        print(_line(step.name, entries[step.name]), flush=True)
    print(f"Wrote {path}")
    return Counter(entries[step.name]["status"] for step in steps)


def _workers(folder: Path, is_rehearsal: bool, stack: ExitStack) -> dict[str, Worker]:
    card, cpu = {}, _ON_CPU
    if is_rehearsal:
        card, cpu = _REHEARSING | {measuring.STANDS_IN: "1"}, _REHEARSING
    workers = {"card": Worker(folder, card), "cpu": Worker(folder, cpu)}
    for worker in workers.values():
        stack.callback(worker.stop)
    return workers


def _prepared(
    store: Path, cohort: simulated.Cohort, step: Step, worker: Worker, deadline: float
) -> dict[str, Any] | None:
    """Simulate the store if the step needs it. If that fails, return the step's entry."""
    if not step.needs_store or store.exists():
        return None
    try:
        worker.call(partial(simulated.write_store, store, cohort), deadline - time.monotonic())
    except Failure as failure:
        side = {} if isinstance(failure, TimedOut) else {"error": str(failure), "log": failure.log}
        return judged({"card": {}, "cpu": side}, step.tolerance)
    return None


def _earlier_entries(path: Path, header: dict[str, Any]) -> dict[str, Any]:
    """Return the steps of an earlier run, if it had the same device, versions and data."""
    if not path.exists():
        return {}
    if _FORMAT.encode() not in path.read_bytes():
        raise ValueError(f"{path}: not written by this command, so it is not overwritten")
    earlier = json.loads(path.read_text())
    entries = earlier.pop("steps")
    return entries if earlier == header else {}


def _write(path: Path, header: dict[str, Any], entries: dict[str, Any]) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(header | {"steps": entries}, indent=2))


def _introduction(header: dict[str, Any]) -> str:
    devices = f"{header['device']} against {header['cpu_cores']} CPU cores"
    if header["rehearsal"]:
        devices = "A rehearsal, in which the CPU stands in for a card and the times mean nothing"
    data = "All data are simulated"
    if header["data"] != "simulated":
        data = f"The sweep and the README's job use {header['data']}; the other data are simulated"
    return f"{devices}. jax {header['versions']['jax']}. {data}."


def _line(name: str, entry: dict[str, Any]) -> str:
    """Give the verdict, and the times of each side that has them."""
    said = entry["cause"]
    if entry["status"] == PASSED:
        said = f"gap {entry['gap']:.1e} of {entry['tolerance']:g} allowed"
    lines = [f"{name:26}{entry['status']:9}{said}".rstrip()]
    for side in "card", "cpu":
        if "seconds" in (found := entry[side]):
            on_card = f" and {peak:,.0f} MB on the card" if (peak := found["peak_card_mb"]) else ""
            lines.append(
                f"    {side:5}{found['seconds']:8.3f} s, after {found['compile_seconds']:.1f} s of "
                f"compiling; peak of {found['peak_host_mb']:,.0f} MB on the host{on_card}"
            )
    return "\n".join(lines)


if __name__ == "__main__":
    main()
