"""Time the report on simulated results: 50,000 rows. A missed target fails."""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.timing import machine, peak_memory_mb, seconds
from jaxsel.base.columns import RUN, repeated
from jaxsel.data.signals.spatial import standard_montage
from jaxsel.optimizers import LADE
from jaxsel.report.page import write_report
from jaxsel.results.collect import collect
from jaxsel.results.environment import environment
from jaxsel.results.folder import write_folder
from jaxsel.results.histories import LEARNED
from jaxsel.results.manifest import Entry, Features, Method, Part
from jaxsel.results.records import Records, slimmed
from jaxsel.results.tables import as_files, result_tables
from jaxsel.selection.metrics import Counts, metrics_of
from jaxsel.selection.results import BatchResults

TARGET_SECONDS = 20
_FOLDS, _TESTED, _GENERATIONS = 5, 10, 20


def simulated_features(n_channels: int, n_bands: int) -> Features:
    names = standard_montage().ch_names[3 : 3 + n_channels]
    pairs = [(name, f"{2 * band + 2}Hz") for name in names for band in range(n_bands)]
    return Features(tuple(map("_".join, pairs)), *zip(*pairs, strict=True))


def simulated_results(
    rng: np.random.Generator, n_runs: int, n_features: int, accuracy: float
) -> BatchResults:
    """Return what searches could have left. The first features are kept most often."""
    weights = 1.0 * (rng.random((n_runs, n_features)) < 0.1 + 0.8 * (np.arange(n_features) < 3))
    weights[:, 0], runs, half = 1, np.arange(n_runs), _TESTED // 2
    right = rng.binomial(half, accuracy, (n_runs, 2, 1))
    wins = half * right.sum(axis=1) / 2
    unknown = np.full(n_runs, np.nan)
    counts = Counts(np.where(np.eye(2), right, half - right), wins, unknown, runs * 0 - 1, unknown)
    costs = np.sort(rng.uniform(0.1, 0.4, (n_runs, _GENERATIONS)))[:, ::-1]
    sizes, ones = np.count_nonzero(weights, axis=1), np.ones(n_runs, int)
    tests = {RUN: runs} | metrics_of(counts)
    tests |= {
        "search_score": 1 - costs[:, -1],
        "baseline": rng.binomial(_TESTED, 0.7, n_runs) / _TESTED,
        "balanced_baseline": np.nan * ones,
        "n_selected": sizes,
        "n_evaluations": 1000 * ones,
        "n_unconverged": 0 * ones,
        "train_accuracy": 0.95 * ones,
    }
    history = {
        RUN: runs.repeat(_GENERATIONS),
        "evaluations": np.tile(50 + 50 * np.arange(_GENERATIONS), n_runs),
        "best_cost": costs.ravel(),
        LEARNED: rng.dirichlet(np.full(20, 50), costs.size),
    }
    columns = {"weights": weights, "seconds": rng.uniform(0.1, 0.2, n_runs)}
    columns |= {"stop_reason": repeated("evaluations", n_runs)}
    columns |= {"n_components": 0 * ones, "n_unconverged": 0 * ones}
    front = {RUN: runs, "size": sizes, "score": 0.9 * ones, "weights": weights}
    return slimmed(BatchResults(columns, tests, front, history, {}, []))


def write_simulated(
    folder: Path,
    subjects: Sequence[str],
    features: Features,
    methods: Sequence[str],
    n_seeds: int = 1,
    classes: Sequence[str] = ("left", "right"),
) -> None:
    """An output folder, in which each method is a little worse than the one before."""
    rng, manifest, records = np.random.default_rng(0), [], {}
    places = [*np.ndindex(n_seeds, _FOLDS), (0, None)]
    for subject in subjects:
        skill = rng.uniform(0.6, 0.95)
        for setup, name in enumerate(methods):
            entries = [
                Entry(f"{len(records) + n}", seed, fold, 0, subject, n, 4 * _TESTED, _TESTED)
                for n, (seed, fold) in enumerate(places)
            ]
            keys, n_features = [entry.key for entry in entries], len(features.channels)
            results = simulated_results(rng, len(keys), n_features, skill - 0.02 * setup)
            batch = Records(keys, results, classes, environment())
            records |= {key: (batch, row) for row, key in enumerate(keys)}
            labels = {"optimizer": name, "classifier": "simulated"}
            method = Method(labels, "feature", True, LADE.learned_scales)
            manifest.append(Part(setup, subject, method, features, entries))
    files = as_files(result_tables(collect(manifest, records)))
    write_folder(folder, "sweep", {"notes": ["These results are simulated."]}, files, {})


def main() -> None:
    print(f"{machine('matplotlib', 'pandas')}\n")
    print("| Subjects | Methods | Features | Rows | Time | Page |\n" + "|---" * 6 + "|")
    root = Path(sys.argv[1]) if sys.argv[1:] else None
    slowest = 0.0
    with tempfile.TemporaryDirectory() as name:
        for n_subjects, n_methods, grid, n_seeds in (
            (1, 1, (6, 2), 1),
            (1, 3, (80, 25), 2),
            (109, 5, (64, 3), 19),
            (109, 5, (80, 25), 19),
        ):
            folder = (root or Path(name)) / f"{n_subjects}x{np.prod(grid)}"
            subjects = [f"sim{number}" for number in range(n_subjects)]
            methods = [f"method {number}" for number in range(n_methods)]
            write_simulated(folder, subjects, simulated_features(*grid), methods, n_seeds)
            taken = seconds(lambda folder=folder: write_report(folder))
            slowest = max(slowest, taken)
            cells = n_subjects, n_methods, np.prod(grid), n_subjects * n_methods * n_seeds * _FOLDS
            size = (folder / "report.html").stat().st_size / 1e6
            print(f"| {' | '.join(f'{n:,}' for n in cells)} | {taken:.1f} s | {size:.1f} MB |")
    print(f"\nPeak memory, with the simulation: {peak_memory_mb():,.0f} MB")
    if slowest >= TARGET_SECONDS:
        sys.exit("The target was missed.")


if __name__ == "__main__":
    main()
