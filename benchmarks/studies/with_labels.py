"""The studies that select features: prepare, sweep, export, and test the claims."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import jaxsel
from benchmarks.real_data import COHORT, RECIPES, recordings
from benchmarks.studies import claims
from jaxsel.cli.prepare import prepare
from jaxsel.stats.runs import method_names

HERE = Path(__file__).parent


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
    reduced: Mapping[str, Any]  # changes that let it end within an hour on two cores
    conclusion: Callable[[Mapping[str, pd.DataFrame]], str] | None = None  # over all its data


def _each(pairs: Sequence[tuple[str, str]], endings: Sequence[str]) -> list[tuple[str, str]]:
    return [(f"{first}, {end}", f"{second}, {end}") for end in endings for first, second in pairs]


STUDIES = {
    "ica-de": Study(
        HERE / "ica_de.toml",
        [
            Data("ia-70-30", "bci2/*SCP1_TRAIN.ts", HERE / "ica_de_ia.toml"),
            Data("ia-official", "bci2/*SCP1_*.ts", RECIPES / "bci2_ia_signal.toml"),
            Data("ib-70-30", "bci2/*SCP2_TRAIN.ts", HERE / "ica_de_ib.toml"),
            Data("ib-official", "bci2/*SCP2_*.ts", RECIPES / "bci2_ib_signal.toml"),
        ],
        _each([("de", "pca"), ("de", "random")], [f"{n}, features" for n in ("svm", "mlp", "pnn")]),
        {"seeds": 3, "max_evaluations": 500},
    ),
    "lade": Study(
        HERE / "lade.toml",
        [Data(name, COHORT, HERE / f"lade_{name}.toml") for name in ("set1", "set2")],
        [
            *_each([("lade", other) for other in ("pso", "ga", "random")], ["scaled", "mask"]),
            *(("lade, scaled", f"{other}, no search") for other in ("kernel-pca", "none")),
            ("lade, scaled", "lade, mask"),
        ],
        {"seeds": 1},
        claims.ranks_of_three_measures,
    ),
    "bpso-mlp": Study(
        HERE / "bpso_mlp.toml",
        [Data(name, COHORT, HERE / f"bpso_mlp_{name}.toml") for name in ("slow", "rhythms")],
        _each([("bpso", "pso"), ("bpso", "random")], ["mlp", "mlp-lm"]),
        {"seeds": 1, "max_evaluations": 500},
        claims.other_metrics,
    ),
    "adaptive-ga": Study(
        HERE / "adaptive_ga.toml",
        [Data("physionet", COHORT, HERE / "adaptive_ga_physionet.toml")],
        [("ga, joint", other) for other in (".*features C.", ".*parameters F.", "random, control")],
        {"seeds": 1, "max_generations": 30},
        claims.one_sample_tests,
    ),
    "optimizers": Study(
        HERE / "optimizers.toml",
        [Data("physionet", COHORT, RECIPES / "physionet_cohort.toml")],
        [],
        {"seeds": 5},
        claims.ranking,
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
            "population": 8,
            "max_evaluations": 16,
        }
    return settings | (dict(study.reduced) if budget == "reduced" else {})


def run(study: Study, budget: str, folder: Path, files: list[Path], recipe: Path | None) -> None:
    """With `files`, they take the place of the public recordings."""
    settings, by_data, is_quick = settings_of(study, budget), {}, budget == "quick"
    n_subjects = (5 if settings.get("protocol") == "cohort" else 1) if is_quick else None
    for data in study.data[:1] if files or is_quick else study.data:
        own = folder / ("own" if files else data.name)
        store = own / "features.h5"
        if files:
            prepare(store, files, recipe or data.recipe)
        else:
            with recordings(data.files, n_subjects) as public:
                prepare(store, public, recipe or data.recipe)
        subjects = list(jaxsel.load(store))[:n_subjects]
        done = jaxsel.run_sweep(settings | {"data": store, "subjects": subjects}, own)
        if len(done.failures):
            raise ValueError(f"{own / 'failures.csv'}: some runs failed")
        jaxsel.report.export(jaxsel.report.load(own), own / "paper")
        by_data[own.name] = runs = done.results.assign(method=method_names(done.results))
        leads = [claims.leads(runs, study.claims)] if study.claims else []
        _publish(own / "claims.md", claims.scores(runs), *leads)
    if study.conclusion:
        with suppress(jaxsel.stats.Undefined):  # The quick form has too few methods.
            _publish(folder / "conclusion.md", study.conclusion(by_data))


def _publish(path: Path, *parts: str) -> None:
    path.write_text(text := "\n\n".join(parts) + "\n")
    print(f"\n{path}\n\n{text}", flush=True)
