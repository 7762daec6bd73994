"""`jaxsel select`."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from typer import Option

from jaxsel.checks import located, look_up
from jaxsel.cli.runtime import enable_compilation_cache, progress_bar


def _in_panel(panel: str) -> Any:
    return lambda text, *names, **bounds: Option(*names, help=text, rich_help_panel=panel, **bounds)


_search, _model, _scoring = map(_in_panel, ("Search", "Classifier", "Scoring"))


def select(
    store: Annotated[Path, typer.Argument(help="A feature store from `jaxsel prepare`.")],
    output: Annotated[Path, Option("--output", "-o", help="The folder for the results.")],
    subject: Annotated[list[str] | None, Option(help="Only this subject. Repeatable.")] = None,
    optimizer: Annotated[str, _search("The search algorithm.")] = "lade",
    population: Annotated[int, _search("Candidates per generation.")] = 50,
    max_evaluations: Annotated[
        int | None, _search("Candidates per search; 2,000 if nothing else bounds it.")
    ] = None,
    max_generations: Annotated[int | None, _search("Stop after this many generations.")] = None,
    patience: Annotated[int | None, _search("Stop after this many with no gain.")] = None,
    target_score: Annotated[float | None, _search("Stop at this search score.")] = None,
    min_features: Annotated[int, _search("Keep at least this many.")] = 1,
    max_features: Annotated[int | None, _search("Keep at most this many.")] = None,
    classifier: Annotated[str, _model("The model.")] = "linear-svm",
    C: Annotated[float | None, _model("The SVM's C; 1 by default.", "--C")] = None,
    balanced: Annotated[bool, _model("Weight classes equally.", "--balanced")] = False,
    max_iter: Annotated[int | None, _model("The solver's iteration limit.")] = None,
    scaling: Annotated[str, _model("standard, or range for 0 to 10.")] = "standard",
    folds: Annotated[int, _scoring("Outer folds, for the held-out score.", min=2)] = 5,
    inner_folds: Annotated[int, _scoring("Folds that guide each search.", min=2)] = 5,
    group_by_run: Annotated[bool, _scoring("Hold out whole runs.", "--group-by-run")] = False,
    seed: Annotated[int, _scoring("The first seed.", min=0)] = 0,
    seeds: Annotated[int, _scoring("Repeat the scoring with this many seeds.", min=1)] = 1,
) -> list[Any]:
    """Find each subject's features to keep, and the accuracy to expect."""
    from sklearn.exceptions import ConvergenceWarning

    from jaxsel.data.store import load
    from jaxsel.report.terminal import score_table
    from jaxsel.search.choices import chosen_classifier, chosen_optimizer
    from jaxsel.selector import Selector
    from jaxsel.sweep.results import check_folder, write_results
    from jaxsel.sweep.selection import plan_subject, run_subjects

    enable_compilation_cache()
    features = load(store)
    check_folder(output)
    changes = {"C": C, "max_iter": max_iter, "class_weight": "balanced" if balanced else None}
    model: Any = chosen_classifier(classifier)
    model = replace(model, **{key: value for key, value in changes.items() if value is not None})
    selector = Selector(
        chosen_optimizer(optimizer, population),
        model,
        population=population,
        max_evaluations=max_evaluations,
        max_generations=max_generations,
        patience=patience,
        target_score=target_score,
        min_features=min_features,
        max_features=max_features,
        scaling=scaling,
        cv=inner_folds,
        random_state=seed,
    )
    seed_list = list(range(seed, seed + seeds))
    with located(store):
        chosen = [look_up("subject", name, features) for name in dict.fromkeys(subject or features)]
        plans = [plan_subject(each, selector, folds, seed_list, group_by_run) for each in chosen]

    with progress_bar("Searching", in_logs=True) as progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The table gives their total.
        results = run_subjects(plans, progress)
    settings = {
        "store": str(store),
        "optimizer": optimizer,
        "classifier": classifier,
        "folds": folds,
        "group_by_run": group_by_run,
        "seeds": seed_list,
        "selector": selector.get_params(),
        "recipe": features.recipe,
    }
    write_results(output, results, settings)
    Console(highlight=False).print(score_table(results))
    typer.echo(f"Wrote {output / 'results.csv'} and {output / 'selected.csv'}")
    return results
