"""Carry out a step on the card and on the CPU, and judge what comes back."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from benchmarks.on_gpu.measuring import measured
from benchmarks.on_gpu.steps import Step
from benchmarks.on_gpu.worker import Failure, TimedOut, Worker

PASSED, FAILED, NO_TIME = "passed", "failed", "no time"


def compared(
    step: Step, workers: dict[str, Worker], deadline: float, is_rehearsal: bool
) -> dict[str, Any]:
    """Return the step's entry in the record. `workers` has a `card` and a `cpu`."""
    if step.n_repeats:  # A new process has compiled nothing, and its peak memory is this step's.
        for worker in workers.values():
            worker.stop()
    # Times that count are taken in turns.
    with ThreadPoolExecutor(1 if step.n_repeats and not is_rehearsal else 2) as pool:
        try:
            found = pool.map(partial(_on_device, step, deadline), workers.values())
            sides = dict(zip(workers, found, strict=True))
        except KeyboardInterrupt:
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in workers.values():
                worker.stop()
            raise
    return judged(sides, step.tolerance)


def _on_device(step: Step, deadline: float, worker: Worker) -> dict[str, Any]:
    left = deadline - time.monotonic()
    if left <= 0:
        return {}
    try:
        return worker.call(
            partial(measured, step.work, step.n_repeats), min(step.most_seconds, left)
        )
    except Failure as failure:
        if isinstance(failure, TimedOut) and left < step.most_seconds:
            return {}
        return {"error": str(failure), "log": failure.log}


def judged(sides: dict[str, dict[str, Any]], tolerance: float) -> dict[str, Any]:
    """Compare the two sides' values, which are not kept. A side that had no time is empty."""
    values = [np.array(side.pop("values")) for side in sides.values() if "values" in side]
    entry: dict[str, Any] = {"status": FAILED, "cause": "", "gap": None, "tolerance": tolerance}
    if errors := [f"{name}: {side['error']}" for name, side in sides.items() if "error" in side]:
        entry["cause"] = "; ".join(errors)
    elif len(values) < len(sides):
        entry["status"] = NO_TIME
    elif values[0].shape != values[1].shape:
        entry["cause"] = f"the card gave {values[0].size} numbers, and the CPU {values[1].size}"
    elif not np.isfinite(values).all():
        entry["cause"] = "some numbers are not finite"
    else:
        gap = entry["gap"] = float(np.mean(np.abs(values[0] - values[1])))
        if gap <= tolerance:
            entry["status"] = PASSED
        else:
            entry["cause"] = f"the mean gap of {gap:.2g} is over {tolerance:g}"
    return entry | sides
