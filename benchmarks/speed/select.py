"""`jaxsel select` on 40 subjects, for each and as a cohort, beside a nested `RFE`.

The command is timed from its start to its exit. So is the peer, as a script on one core or on all,
whichever is faster. The peer's loop is also timed alone, with its workers warm. A missed target
fails.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from joblib import Parallel

from benchmarks.cohort_jobs import COUNT, FEATURES, MONTAGE, Job, select, tenfold, with_bytecode
from benchmarks.real_data import cohort_store
from benchmarks.speed import nested_rfe
from benchmarks.timing import machine, markdown, median_ratio, seconds

ROUNDS, TARGET_RATIO, TARGET_MEMORY_MB = 5, 1.5, 1500
EACH = "19 features for each subject"
JOBS = {EACH: ("--max-features", COUNT), "19 features for the cohort": FEATURES}


def peer_script(store: Path, n_jobs: int) -> None:
    command = sys.executable, "-P", nested_rfe.__file__, store, COUNT, n_jobs
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def cost(store: Path) -> bool:
    large, rows, is_met = tenfold(store), [], True
    with Parallel(-1) as pool, tempfile.TemporaryDirectory() as cache:
        loop = partial(nested_rfe.on_all_subjects, pool, str(store), COUNT)
        peers = [partial(peer_script, store, 1), partial(peer_script, store, -1), loop]
        peer_score = loop()
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        firsts = {name: select(store, *options) for name, options in JOBS.items()}
        rounds = [
            (
                list(map(seconds, peers)),
                {name: select(store, *given) for name, given in JOBS.items()},
            )
            for _ in range(ROUNDS)
        ]
        *scripts, loops = zip(*(times for times, _ in rounds), strict=True)
        script = min(scripts, key=statistics.median)
        for name, options in JOBS.items():
            jobs, first, bigger = (
                [found[name] for _, found in rounds],
                firsts[name],
                select(large, *options),
            )
            usual = sorted(jobs, key=lambda job: job.seconds)[ROUNDS // 2]
            ratios = [median_ratio([job.seconds for job in jobs], peer) for peer in (script, loops)]
            rows += [
                row(name, usual, *map("{:.2f}".format, ratios)),
                row("The same with an empty compilation cache", first),
                row("The same with 400 subjects", bigger),
            ]
            is_met &= name != EACH or ratios[0] <= TARGET_RATIO
            is_met &= max(first.peak_mb, bigger.peak_mb) < TARGET_MEMORY_MB
            is_met &= bigger.seconds <= 10 * usual.seconds
        first = select(store, *MONTAGE)
        rows.append(
            row(
                "A cohort's 8 electrodes",
                firsts.setdefault("8 electrodes", select(store, *MONTAGE)),
            )
        )
        rows.append(row("The same with an empty compilation cache", first))
        del os.environ["JAX_COMPILATION_CACHE_DIR"]
    print(markdown([["Job", "Time", "Over RFE's script", "Over RFE's loop", "Peak memory"], *rows]))
    one_core, all_cores, alone = (statistics.median(times) for times in (*scripts, loops))
    print(
        f"\nNested RFE scores {peer_score:.1%}. Its script takes {one_core:.1f} s on one core and "
        f"{all_cores:.1f} s on all, and its loop {alone:.1f} s."
    )
    for name, job in firsts.items():
        print(f"{name}: {job.results.held_out.mean():.1%}")
    return is_met


def row(name: str, job: Job, over_script: str = "", over_loop: str = "") -> list[str]:
    return [name, f"{job.seconds:.1f} s", over_script, over_loop, f"{job.peak_mb:,.0f} MB"]


def main() -> None:
    print(f"{machine('jax', 'scikit-learn')}\n")
    with_bytecode()
    with tempfile.TemporaryDirectory() as folder:
        if not cost(cohort_store("physionet_cohort", Path(folder))):
            sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
