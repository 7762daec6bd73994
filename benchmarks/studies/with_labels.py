"""The four studies that select features: prepare, sweep, export, and test the papers' claims."""

import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import jaxsel
from benchmarks.real_data import data_folder
from benchmarks.timing import markdown
from jaxsel import stats
from jaxsel.cli.prepare import prepare
from jaxsel.report.formatting import p_text

HERE = Path(__file__).parent
_RECIPES = HERE.parents[1] / "data_prep"


class Data(NamedTuple):
    name: str
    files: str  # a pattern in the folder of real data
    recipe: Path


class Study(NamedTuple):
    file: Path
    data: Sequence[Data]
    # Pairs of methods, of which the first should score higher. Each is a pattern, and the methods
    # that it matches are averaged.
    claims: Sequence[tuple[str, str]]
    reduced: Mapping[str, Any]  # changes that let it end in minutes on two cores


def _each(pairs: Sequence[tuple[str, str]], endings: Sequence[str]) -> list[tuple[str, str]]:
    return [(f"{first}, {end}", f"{second}, {end}") for end in endings for first, second in pairs]


STUDIES = {
    "ica-de": Study(
        HERE / "ica_de.toml",
        [
            Data("ia-70-30", "bci2/*SCP1_TRAIN.ts", HERE / "ica_de_ia.toml"),
            Data("ia-official", "bci2/*SCP1_*.ts", _RECIPES / "bci2_ia.toml"),
            Data("ib-70-30", "bci2/*SCP2_TRAIN.ts", HERE / "ica_de_ib.toml"),
            Data("ib-official", "bci2/*SCP2_*.ts", _RECIPES / "bci2_ib.toml"),
        ],
        _each([("de", "pca"), ("de", "random")], [f"{n}, features" for n in ("svm", "mlp", "pnn")]),
        {"seeds": 3, "max_evaluations": 500},
    ),
    "lade": Study(
        HERE / "lade.toml",
        [Data("riken", "riken/Sub*_6chan_2LR*.mat", HERE / "lade_riken.toml")],
        [("lade", other) for other in ("pso", "ga", "kernel-pca", "random", "none")],
        {"seeds": 2},
    ),
    "bpso-mlp": Study(
        HERE / "bpso_mlp.toml",
        [Data("physionet", "physionet/*/*.edf", HERE / "bpso_mlp_physionet.toml")],
        _each([("bpso", "pso"), ("bpso", "random")], ["mlp", "mlp-lm"]),
        {"seeds": 1, "max_evaluations": 500},
    ),
    "adaptive-ga": Study(
        HERE / "adaptive_ga.toml",
        [Data("physionet", "physionet/*/*.edf", HERE / "adaptive_ga_physionet.toml")],
        [
            ("adaptive-ga, joint", other)
            for other in (".*features C.", ".*parameters F.", "random, joint", ".*whole degrees")
        ],
        {"seeds": 1, "max_generations": 5, "final": False},
    ),
}


def settings_of(study: Study, budget: str) -> dict[str, Any]:
    settings = tomllib.loads(study.file.read_text())
    if budget == "quick":
        # Compilation is most of its time, so it has one search and one classifier.
        cheap = [each for each in settings["optimizers"] if each in ("pca", "kernel-pca", "none")]
        settings |= {
            "optimizers": settings["optimizers"][:1] + cheap[-1:],
            "classifiers": settings["classifiers"][:1],
            "variants": [{"label": each["label"]} for each in settings.get("variants", [])[:1]],
            "seeds": 1,
            "final": False,
            "population": 8,
            "max_evaluations": 16,
        }
    return settings | (dict(study.reduced) if budget == "reduced" else {})


def run(study: Study, budget: str, folder: Path, files: list[Path], recipe: Path | None) -> None:
    """With `files`, they take the place of the public recordings."""
    sets = study.data[:1] if files or budget == "quick" else study.data
    for data in sets:
        own = folder / ("own" if files else data.name)
        store = own / "features.h5"
        prepare(store, files or sorted(data_folder().glob(data.files)), recipe or data.recipe)
        settings = settings_of(study, budget) | {"data": store}
        if budget == "quick":
            settings["subjects"] = list(jaxsel.load(store))[:1]
        done = jaxsel.run_sweep(settings, own)
        if len(done.failures):
            raise ValueError(f"{own / 'failures.csv'}: some runs failed")
        results = jaxsel.report.load(own)
        jaxsel.report.export(results, own / "paper")
        text = "\n\n".join([_scores(results.runs), _claims(results.runs, study.claims)])
        (own / "claims.md").write_text(text + "\n")
        print(f"\n{own / 'report.html'}\n\n{text}\n", flush=True)


def _scores(runs: pd.DataFrame) -> str:
    shares = {"train_accuracy": "Training", "search_score": "Search", "held_out": "Held out"}
    shares["baseline"] = "All features"
    counts = {"n_selected": "Kept", "n_evaluations": "Evaluations"}
    rows: list[list[object]] = [["Method", *shares.values(), *counts.values()]]
    means = {name: stats.by_subject(runs, name).mean() for name in (*shares, *counts)}
    for method, row in pd.DataFrame(means).iterrows():
        cells = [f"{row[name]:.1%}" for name in shares] + [f"{row[name]:,.0f}" for name in counts]
        rows.append([method, *cells])
    return markdown(rows)


def _claims(runs: pd.DataFrame, claims: Sequence[tuple[str, str]]) -> str:
    rows: list[list[object]] = [["Claim", "Search score, points", "Held out, points"]]
    as_published = []
    for patterns in claims:
        sides = [runs[runs.method.str.fullmatch(each)].assign(method=each) for each in patterns]
        if all(map(len, sides)):
            both = pd.concat(sides, ignore_index=True)
            leads = _lead(both.assign(held_out=both.search_score)), _lead(both)
            rows.append([" over ".join(patterns), *leads])
            means = runs[runs.method.str.fullmatch(patterns[1])].groupby("method").search_score
            with suppress(stats.Undefined):
                test = stats.one_sample_t(means.mean(), sides[0].search_score.mean())
                as_published.append(
                    f"The paper's one-sample test of the search scores of {patterns[1]}: "
                    f"t({test.df}) = {test.statistic:.2f}, p {p_text(test.pvalue)}."
                )
    return "\n\n".join([markdown(rows), *as_published])


def _lead(runs: pd.DataFrame) -> str:
    """The p-value is not corrected for the number of claims."""
    test = stats.compare(runs).iloc[0]
    return f"{100 * test.difference:+z.1f}" + f" (p {p_text(test.p)})" * bool(pd.notna(test.p))
