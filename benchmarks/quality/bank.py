"""Held-out scores of `bank-ridge`, with a `[bank]` that names nothing but its kinds.

Name some of `cohort`, `evoked`, `sessions`, `ssvep` and `p300` to run only those. A missed target
fails.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

import jaxsel
from benchmarks.cohort_jobs import select
from benchmarks.real_data import (
    COHORT,
    RECIPES,
    cohort_store,
    data_folder,
    recordings,
    sessions_store,
    ssvep_store,
)
from benchmarks.timing import markdown
from jaxsel.data.recipes.recipe import read_recipe, recipe_from
from jaxsel.data.signals.runs import read_runs
from jaxsel.data.sources.files import sort_files

_COLUMNS = "held_out", "elimination", "cohort_all", "without_artifacts", "artifacts_alone"
_HEAD = "Recipe and classifier", "Electrodes", "Held out", "Elimination", "All 64"
_HEAD += "Artifacts regressed out", "Artifacts alone"


def _montage(store: Path, classifier: str, count: int, artifacts: str = "avoid") -> pd.DataFrame:
    """Return each subject's scores, in percent."""
    options = "--cohort", "--by", "channel", "--count", count, "--classifier", classifier
    results = select(store, *options, "--artifacts", artifacts).results
    return 100 * results.groupby("subject")[list(_COLUMNS)].mean()


def _lead(first: pd.Series, second: pd.Series) -> str:
    return f"{(first - second).mean():+.1f} ± {(first - second).sem():.1f}"


def cohort(folder: Path) -> bool:
    bank, tuned = (cohort_store(f"physionet_{name}", folder) for name in ("bank", "cohort"))
    late = _with_changes(folder / "late.h5", epochs={"start": 0.5})
    jobs = {
        "rhythms": (bank, "bank-ridge", 8),
        "rhythms, allow": (bank, "bank-ridge", 8, "allow"),
        "rhythms from 0.5 s": (late, "bank-ridge", 8),
        "tuned, tangent-ridge": (tuned, "tangent-ridge", 8),
        "rhythms, 4": (bank, "bank-ridge", 4),
    }
    rows, found = [], {}
    for name, job in jobs.items():
        found[name] = scores = _montage(*job)
        rows.append(
            [name, job[2], *scores.mean().round(1), _lead(scores.held_out, scores.elimination)]
        )
    print(markdown([(*_HEAD, "Lead over elimination"), *rows]))
    ours, _, later, peer, _ = (scores.mean() for scores in found.values())
    is_ahead = later.held_out > max(peer.held_out, later.elimination + 2)
    return ours.held_out >= 72 and ours.without_artifacts >= 68 and is_ahead


def _with_changes(store: Path, **tables: dict) -> Path:
    """Prepare the cohort by the recipe `physionet_bank`, with these keys changed."""
    recipe = read_recipe(RECIPES / "physionet_bank.toml").model_dump(exclude_unset=True)
    changed = {name: recipe[name] | keys for name, keys in tables.items()}
    with recordings(COHORT) as files:
        jaxsel.prepare(files, recipe | changed, output=store)
    return store


def evoked(folder: Path) -> bool:
    store = _with_changes(folder / "evoked.h5", bank={"kinds": ["rhythms", "evoked"]})
    scores = _montage(store, "bank-ridge", 8, "allow").mean()
    print(markdown([_HEAD, ["rhythms and evoked, allow", 8, *scores.round(1)]]))
    return scores.held_out >= 84


def _swept(store: Path, classifier: str, align: str | None) -> pd.Series:
    study = {"data": store, "classifiers": classifier, "protocol": "sessions", "align": align}
    output = store.with_name(f"{store.stem}_{classifier}_{align}")
    found = jaxsel.run_sweep(study | {"final": False}, output, progress=False)
    return 100 * found.results[["held_out", "baseline"]].mean()


def _by_session(plain: Path, bank: Path) -> pd.Series:
    rows = [
        [name, *(_swept(store, name, align) for align in (None, "session"))]
        for name, store in (("linear-svm", plain), ("bank-ridge", bank))
    ]
    cells = [[name, *np.round([a.held_out, b.held_out, b.baseline], 1)] for name, a, b in rows]
    print(markdown([["Classifier", "Not aligned", "Aligned", "Aligned, with everything"], *cells]))
    return rows[1][2]


def sessions(folder: Path) -> bool:
    stores = sessions_store(folder / "2b.h5"), sessions_store(folder / "2b_bank.h5", bank={})
    return _by_session(*stores).held_out >= 74


def ssvep(folder: Path) -> bool:
    bank = ssvep_store(folder / "ssvep_bank.h5", bank={"kinds": ["ssvep"]})
    scores = _by_session(ssvep_store(folder / "ssvep.h5"), bank)
    return scores.held_out >= 76 and scores.held_out > scores.baseline


def p300(folder: Path) -> bool:
    """The peer gets the same epochs, and the better of two numbers of filters."""
    files, rows = sorted(data_folder().glob("p300/*.csv")), []
    shipped = read_recipe(RECIPES / "muse_p300.toml").model_dump(exclude_unset=True)
    shipped |= {"files": {"pattern": r"(?P<subject>data)_(?P<run>.*)\.csv"}}
    longer = {"events": shipped["epochs"]["events"], "start": -0.1, "stop": 0.8}
    for number, epochs in enumerate([shipped["epochs"], longer]):
        given = shipped | {"epochs": epochs, "bank": {"kinds": ["evoked"]}}
        store, recipe = folder / f"p300_{number}.h5", recipe_from(given)
        jaxsel.prepare(files, given, output=store)
        runs = read_runs(sort_files(files, recipe.files)[0][0], recipe, recipe.epochs.cut).runs
        calm = [run.epochs.take(recipe.epochs.is_calm(run.epochs.signals)) for run in runs]
        X, y = (np.concatenate([run[part] for run in calm]) for part in (0, 1))
        groups = np.repeat(range(len(calm)), [len(run.events) for run in calm])
        peers = [
            make_pipeline(
                XdawnCovariances(n, estimator="oas"), TangentSpace(), LogisticRegression()
            )
            for n in (2, 4)
        ]
        by_run = {"groups": groups, "cv": LeaveOneGroupOut(), "scoring": "roc_auc"}
        peer = max(100 * cross_val_score(one, 1e6 * X, y, **by_run).mean() for one in peers)
        study = {"data": store, "classifiers": "bank-ridge", "protocol": "runs", "folds": len(calm)}
        study |= {"final": False, "balanced": False}  # The peer weights no class either.
        found = jaxsel.run_sweep(study, folder / f"p{number}", progress=False)
        span = f"{epochs['start']:g} to {epochs['stop']:g} s"
        rows.append([span, round(100 * found.results.roc_auc.mean(), 1), round(peer, 1)])
    print(markdown([["Epoch", "bank-ridge", "xDAWN covariances and tangent space"], *rows]))
    return all(ours >= peer for _, ours, peer in rows)


def main() -> None:
    jaxsel.enable_compilation_cache()
    parts, missed = {part.__name__: part for part in (cohort, evoked, sessions, ssvep, p300)}, []
    for name in sys.argv[1:] or parts:
        print(f"\n## {name}\n", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            missed += [] if parts[name](Path(folder)) else [name]
    if missed:
        sys.exit(f"A target was missed: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
