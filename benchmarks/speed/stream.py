"""The time and the memory of a stream of 8 channels, on real recordings.

Chunks of 20 ms are pushed, and a decision's time is that of all pushes since the one before.
A missed target fails.
"""

import gc
import itertools
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import mne
import numpy as np

from benchmarks.in_use import imagery_runs, model_of, spellers, ssvep_sessions
from benchmarks.real_data import data_folder
from benchmarks.timing import machine, markdown
from jaxsel.models.trained import TrainedModel

TARGET_MS, MOST_GROWTH_KB, EVERY, N_TIMED = 2, 20, 0.1, 2000
MOTOR_STRIP = ["FC3", "FC4", "C3", "C1", "C2", "C4", "CP3", "CP4"]


def measured(model: TrainedModel, raw: mne.io.Raw) -> tuple[float, float, float]:
    """Return the median and the 99th percentile in ms, and the kB gained over as many more."""
    stream, samples = model.stream(EVERY), raw.get_data()
    size = round(0.02 * stream.rate)
    parts = np.split(samples, range(size, samples.shape[1], size), axis=1)
    chunks = itertools.chain.from_iterable(itertools.repeat(parts))  # `cycle` would keep a copy.

    def milliseconds() -> float:
        began = time.perf_counter()
        while not stream.push(next(chunks)):
            pass
        return 1e3 * (time.perf_counter() - began)

    def held_after(count: int) -> int:
        for _ in range(count):
            milliseconds()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(200)
    times = [milliseconds() for _ in range(N_TIMED)]
    tracemalloc.start()
    # Python's own caches, which are bounded, fill during the first rounds.
    *_, first, second = map(held_after, 4 * [N_TIMED])
    tracemalloc.stop()
    return *np.percentile(times, [50, 99]), (second - first) / 1e3


def main() -> None:
    warnings.simplefilter("ignore")
    paths = [data_folder() / "physionet" / "S001" / f"S001R{run:02}.edf" for run in (4, 8, 12)]
    imagery = imagery_runs(paths, MOTOR_STRIP)
    jobs = {
        "Band power, `linear-svm`": (imagery, "--classifier linear-svm"),
        "Covariances, `tangent-ridge`": (imagery, "--classifier tangent-ridge --optimizer none"),
        "Rhythms, `bank-ridge`": (imagery, ""),
        "The same, with `--align session`": (imagery, "--align session --group-by-run"),
        "Potentials, `bank-ridge`": (spellers()[:1], ""),
        "Lights, `trca`": (ssvep_sessions()[0][:1], ""),
    }
    found = {}
    for name, (raws, options) in jobs.items():
        with tempfile.TemporaryDirectory() as folder:
            found[name] = measured(model_of(raws, Path(folder), options), raws[0])
    rows = [
        [name, f"{a:.2f} ms", f"{b:.2f} ms", f"{c:z.0f} kB"] for name, (a, b, c) in found.items()
    ]
    heading = ["Model", "Median", "99th percentile", "Memory gained"]
    print(f"{machine('jax', 'scipy')}\n\n{markdown([heading, *rows])}")
    if any(ms > TARGET_MS or growth > MOST_GROWTH_KB for ms, _, growth in found.values()):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
