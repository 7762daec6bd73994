"""Run `uci.toml`, and print its search scores and held-out scores beside the published figures."""

import argparse
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import jaxsel
from benchmarks.real_data import data_folder
from benchmarks.timing import markdown


def read_study(names: Sequence[str] = ()) -> dict[str, Any]:
    """Return the study with its tables in the data folder: all, or those of these names."""
    study = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
    files = {Path(path).stem: data_folder() / path for path in study["data"]}
    if unknown := [name for name in names if name not in files]:
        raise ValueError(f"there is no table {unknown[0]}; choose from {', '.join(files)}")
    return study | {"data": [files[name] for name in names or files]}


def comparison(results: pd.DataFrame, published: pd.DataFrame, study: dict[str, Any]) -> str:
    """Return two Markdown tables, of accuracies and of costs, with a row for each table."""
    runs = results.assign(share_kept=results.n_selected / results.n_features)
    runs["cost"] = (
        study["error_weight"] * (1 - runs.search_score) + study["size_penalty"] * runs.share_kept
    )
    measures = ["search_score", "held_out", "baseline", "cost", "share_kept"]
    means = runs.pivot_table(measures, "subject", "optimizer", sort=False)
    published = published.set_index("table").loc[means.index]
    means.loc["Mean"], published.loc["Mean"] = means.mean(), published.mean()
    optimizers = list(runs.optimizer.unique())
    head = ["Table", "Published", *(f"`{name}`" for name in optimizers)]
    scores, costs = [[*head, "All features, held out"]], [head]
    for name, row in means.iterrows():
        paper = published.loc[name]
        own = [f"{100 * row.search_score[o]:.1f} / {100 * row.held_out[o]:.1f}" for o in optimizers]
        scores.append(
            [name, f"{100 * paper.accuracy:.1f}", *own, f"{100 * row.baseline.mean():.1f}"]
        )
        own = [f"{row.cost[o]:.4f} ({row.share_kept[o]:.0%})" for o in optimizers]
        costs.append([name, f"{paper.cost:.4f} ({paper.share_kept:.0%})", *own])
    return "\n\n".join(
        [
            "Accuracy in percent, as search score / held-out score. The published figure is a "
            "search score.",
            markdown(scores),
            "The search's cost, with the share of the features that it kept.",
            markdown(costs),
        ]
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.studies.uci", description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("studies/uci"))
    parser.add_argument("--tables", nargs="+", default=[], help="only these, such as Zoo Wine")
    parser.add_argument("--evaluations", type=int, help="in the place of the study's budget")
    given = parser.parse_args(arguments)
    jaxsel.enable_compilation_cache()
    try:
        study, published = (
            read_study(given.tables),
            pd.read_csv(data_folder() / "uci_published.csv"),
        )
        study["max_evaluations"] = given.evaluations or study["max_evaluations"]
        done = jaxsel.run_sweep(study, given.output)
    except (ValueError, OSError) as error:
        sys.exit(str(error))
    if len(done.failures):
        sys.exit(f"Some runs failed: see {given.output / 'failures.csv'}")
    print(comparison(done.results, published, study))
    print(f"\nThe report is {given.output / 'report.html'}")


if __name__ == "__main__":
    main()
