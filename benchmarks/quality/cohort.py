"""The accuracy of `jaxsel select --cohort` on 40 PhysioNet subjects. A missed target fails."""

import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.cohort_jobs import FEATURES, MONTAGE, select
from benchmarks.real_data import cohort_store
from benchmarks.timing import machine, markdown

SEEDS = 3
SCORES = ["held_out", "uncalibrated", "elimination", "cohort_all", "baseline"]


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
        means = scores[SCORES].mean().round(1)
        rows.append([name, *means, f"{means.held_out - means.baseline:+.1f}"])
    ours, random, *_, montage = found.values()
    over_random = ours.held_out - random.held_out
    print(markdown(rows))
    print(f"\nAll features of physionet_left_right score {plain.mean():.1f}.")
    print(f"The lead over `random` is {over_random.mean():+.1f} ± {over_random.sem():.1f}.\n")
    return bool(
        ours.held_out.mean() >= max(plain.mean() + 3.5, ours.elimination.mean() - 1e-9)
        and over_random.mean() >= 1.5
        and montage.held_out.mean() >= plain.mean() + 3
    )


def main() -> None:
    print(f"{machine('jax', 'scikit-learn')}\n")
    with tempfile.TemporaryDirectory() as folder:
        if not accuracy(cohort_store("physionet_cohort", Path(folder))):
            sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
