"""The label-free cost beside NumPy and MNE on all cores, and the optimizers beside the optimum.

On five Emotiv subjects: 14 channels, 30 s. A missed target fails.
"""

import os
import sys

import jax
import numpy as np
from jaxtyping import Float
from joblib import Parallel, delayed

import jaxsel
from benchmarks.real_data import emotiv
from benchmarks.speed.plain_electrodes import PlainCost
from benchmarks.timing import machine, median_seconds, peak_memory_mb, seconds
from jaxsel.electrodes.cost import INFORMATION_WEIGHT, SharedCosts, Terms, make_study
from jaxsel.electrodes.features import FAMILIES
from jaxsel.electrodes.selection import CPU_CHUNK
from jaxsel.search.memo import Memo

RATE, SUBSETS, ROUNDS, SEEDS = 128, 48, 2, 50
TARGET_RATIO, TARGET_GAP, TARGET_MEMORY_MB = 10, 0.02, 2000
OPTIMIZERS = "exhaustive", "abc-asf", "abc", "saabc", "de", "random"


def compare_speed(signals: Float[np.ndarray, "subjects channels samples"], count: int) -> bool:
    rng, n_channels = np.random.default_rng(0), signals.shape[1]
    drawn = {
        tuple(sorted(rng.choice(n_channels, count, replace=False))) for _ in range(4 * SUBSETS)
    }
    subsets = rng.permutation(sorted(drawn))[:SUBSETS]
    is_on = np.array([np.isin(range(n_channels), subset) for subset in subsets])
    study, _ = make_study(signals, RATE, (FAMILIES,))
    plain = PlainCost(signals, RATE)
    empty = Memo.empty(SUBSETS, n_channels, Terms(*np.zeros((2, 1), np.float32), np.int32(0)))

    @jax.jit
    def score(study: SharedCosts, memo: Memo, is_on: jax.Array) -> Terms:
        wanted = np.ones(SUBSETS, bool)
        full = memo.including(is_on, wanted, lambda part: study.terms(part, count), CPU_CHUNK)
        return full.recall(is_on)

    found = {}

    def ours() -> None:
        found["ours"] = jax.device_get(score(study, empty, is_on))

    def peer() -> None:
        shares = np.array_split(subsets, os.cpu_count())
        found["peer"] = np.vstack(pool(delayed(plain.terms)(share) for share in shares))

    first_call = seconds(ours)
    with Parallel(-1) as pool:
        times = median_seconds({"ours": ours, "peer": peer}, ROUNDS)
    costs = found["peer"] @ [INFORMATION_WEIGHT, -1]
    gaps = (
        np.abs(found["ours"].correlation[:, 0] / found["peer"][:, 1] - 1),
        np.abs(found["ours"].costs[:, 0] / costs - 1),
    )
    ratio = times["peer"] / times["ours"]
    print(
        f"| {count} | {SUBSETS / times['peer']:.2f} | {SUBSETS / times['ours']:.0f} "
        f"| {ratio:.0f}x | "
        + " | ".join(f"{gap.mean():.2%}, {gap.max():.2%}" for gap in gaps)
        + f" | {first_call - times['ours']:.1f} s |",
        flush=True,
    )
    return ratio >= TARGET_RATIO


def compare_optimizers(
    signals: Float[np.ndarray, "subjects channels samples"], count: int
) -> float:
    """Return the mean gap of ABC-ASF after 1,500 evaluations."""
    found = jaxsel.select_electrodes(
        signals, count, rate=RATE, optimizer=OPTIMIZERS[:1], population=50
    )
    optimum = found.table.cost.item()
    history = jaxsel.select_electrodes(
        signals, count, rate=RATE, optimizer=OPTIMIZERS[1:], max_evaluations=1500, seeds=SEEDS
    ).history
    gaps = {}
    for budget in (500, 1500):
        runs = history[history.evaluations <= budget].groupby(["optimizer", "seed"], sort=False)
        gap = ((runs.best_cost.min() - optimum) / abs(optimum)).clip(lower=0)
        gaps = {name: gap[name] for name in OPTIMIZERS[1:]}
        cells = (f"{each.mean():.2%} ({np.sum(each <= TARGET_GAP)})" for each in gaps.values())
        print(f"| {count} | {budget:,} |", " | ".join(cells), "|", flush=True)
    return float(gaps["abc-asf"].mean())


def main() -> None:
    signals = emotiv()
    print(f"{machine('jax', 'mne')}\n")
    print("| M | NumPy and MNE | jaxsel | Ratio | Correlation differs | Cost differs | Compile |")
    print("|---" * 7 + "|")
    is_fast = compare_speed(signals, 5)
    compare_speed(signals, 10)
    print(f"\nMean gap to the optimum (runs of {SEEDS} within {TARGET_GAP:.0%})\n")
    print("| M | Evaluations |", " | ".join(OPTIMIZERS[1:]), "|")
    print("|---" * (1 + len(OPTIMIZERS)) + "|")
    gap = compare_optimizers(signals, 4)
    compare_optimizers(signals, 7)
    print(f"\nPeak memory of this process: {peak_memory_mb():.0f} MB")
    if not is_fast or gap > TARGET_GAP or peak_memory_mb() > TARGET_MEMORY_MB:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
