"""`jaxsel select --cohort` on 40 PhysioNet subjects: its accuracy, its time and its memory.

`python -m benchmarks.cohort [accuracy] [cost]`. A missed target fails.
"""

import dataclasses
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler, scale
from sklearn.svm import LinearSVC

import jaxsel
from benchmarks.real_data import cohort_store
from benchmarks.selection_peers import C, elimination
from benchmarks.timing import machine, markdown, seconds
from jaxsel.data.store import write_store
from jaxsel.data.subject import Subject

COUNT, SEEDS, ROUNDS = 19, 3, 3
FEATURES = "--cohort", "--max-features", COUNT
MONTAGE = "--cohort", "--by", "channel", "--count", 8, "--classifier", "tangent-ridge"
SCORES = ["held_out", "uncalibrated", "elimination", "cohort_all", "baseline"]


@dataclasses.dataclass(frozen=True)
class Job:
    results: pd.DataFrame
    seconds: float
    peak_mb: float


def select(store: Path, *options: object) -> Job:
    """The whole command, in a process of its own and into an empty folder."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "jaxsel", "select", store, *map(str, options), "-o", out]
        began = time.perf_counter()
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        taken = time.perf_counter() - began
        if status:
            sys.exit(f"This failed: {' '.join(map(str, command))}")
        peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Job(pd.read_csv(Path(out, "results.csv")), taken, peak)


def accuracy(store: Path) -> bool:
    def by_subject(own: Path, *options: object) -> pd.DataFrame:
        rows = select(own, *options, "--seeds", SEEDS).results
        return 100 * rows.groupby("subject")[rows.columns.intersection(SCORES)].mean()

    plain_store = cohort_store("physionet_left_right", store.parent)
    plain = by_subject(plain_store, "--optimizer", "none").baseline
    found = {
        "19 features": by_subject(store, *FEATURES),
        "19, `random`": by_subject(store, *FEATURES, "--optimizer", "random"),
        "19, `linear-svm`": by_subject(store, *FEATURES, "--classifier", "linear-svm"),
        "19 of `physionet_left_right`": by_subject(plain_store, *FEATURES),
        "8 electrodes": by_subject(store, *MONTAGE),
    }
    rows = [["Search", *(f"`{name}`" for name in SCORES), "Lead"]]
    for name, scores in found.items():
        lead = scores.held_out - plain
        means = (f"{mean:.1f}" for mean in scores[SCORES].mean())
        rows.append([name, *means, f"{lead.mean():+.1f} ± {lead.sem():.1f}"])
    ours, random, *_, montage = found.values()
    over_random = ours.held_out - random.held_out
    print(markdown(rows))
    print(f"\nThe lead is over the baseline of physionet_left_right, {plain.mean():.1f}.")
    print(f"The lead over `random` is {over_random.mean():+.1f} ± {over_random.sem():.1f}.\n")
    return bool(
        ours.held_out.mean() >= max(plain.mean() + 3.5, ours.elimination.mean() - 1e-9)
        and over_random.mean() >= 1.5
        and montage.held_out.mean() >= plain.mean() + 3
    )


def nested_elimination(subject: Subject) -> float:
    """Five outer folds, and the choice on all trials."""
    X, y, scores = subject.X, subject.labels, []
    for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
        Z = StandardScaler().fit(X[train]).transform(X)
        Z = Z[:, elimination(Z[train], y[train], COUNT)]
        scores.append(LinearSVC(C=C).fit(Z[train], y[train]).score(Z[test], y[test]))
    elimination(scale(X), y, COUNT)
    return float(np.mean(scores))


def tenfold(subjects: list[Subject], path: Path) -> Path:
    """Noisy copies, which serve only for timing."""
    rng = np.random.default_rng(0)
    copies = (
        dataclasses.replace(
            each, name=f"{each.name}_{copy}", X=rng.normal(each.X, each.X.std(axis=0) / 2)
        )
        for copy in range(10)
        for each in subjects
    )
    write_store(path, ((each, "") for each in copies), {})
    return path


def cost(store: Path) -> bool:
    subjects = list(jaxsel.load(store).values())
    large = tenfold(subjects, store.with_name("tenfold.h5"))
    jobs, peers = [], []
    with Parallel(-1) as pool, tempfile.TemporaryDirectory() as cache:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        first = select(store, *FEATURES)
        peer = partial(pool, [delayed(nested_elimination)(each) for each in subjects])
        peer_score = np.mean(peer())
        for _ in range(ROUNDS):
            peers.append(seconds(peer))
            jobs.append(select(store, *FEATURES))
        bigger, montage = (
            [select(*each) for _ in range(2)][-1]
            for each in ((large, *FEATURES), (store, *MONTAGE))
        )
        del os.environ["JAX_COMPILATION_CACHE_DIR"]
    usual = sorted(jobs, key=lambda job: job.seconds)[ROUNDS // 2]
    ratio = statistics.median(job.seconds / peer for job, peer in zip(jobs, peers, strict=True))
    named = {
        "19 features": usual,
        "The same with an empty compilation cache": first,
        "The same with 400 subjects": bigger,
        "8 electrodes": montage,
    }
    rows = [[name, f"{job.seconds:.0f} s", f"{job.peak_mb:,.0f} MB"] for name, job in named.items()]
    print(markdown([["Job", "Time", "Peak memory"], *rows]))
    print(f"\nNested RFE scores {peer_score:.1%} in {statistics.median(peers):.0f} s.")
    print(f"The first job takes {ratio:.2f} of that time.")
    return ratio <= 2 and first.peak_mb < 1500 and bigger.seconds <= 10 * usual.seconds


def main() -> None:
    print(f"{machine('jax', 'scikit-learn')}\n")
    parts = [
        {"accuracy": accuracy, "cost": cost}[name] for name in sys.argv[1:] or ("accuracy", "cost")
    ]
    with tempfile.TemporaryDirectory() as folder:
        store = cohort_store("physionet_cohort", Path(folder))
        met = [part(store) for part in parts]
    if not all(met):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
