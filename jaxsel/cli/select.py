"""`jaxsel select`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from typer import Option

from jaxsel.base.checks import InputError, one_of
from jaxsel.base.defaults import DEFAULT_SUBJECT_FOLDS
from jaxsel.cli.options import (
    Decimal,
    Deterministic,
    Device,
    Encoding,
    Permutations,
    Plugins,
    Sheet,
)
from jaxsel.cli.runtime import enable_compilation_cache, kept_traces, quick_imports, resumable
from jaxsel.cli.settings import assignments, counts_in, literal, settings_in
from jaxsel.selection.settings import NAMES, Settings

_PLAIN_SETTINGS = set(NAMES) - {"optimizer", "classifier", "tune"}


def _in_panel(panel: str) -> Any:
    return lambda text, *names, **bounds: Option(*names, help=text, rich_help_panel=panel, **bounds)


_search, _subset, _model, _scoring, _table = map(
    _in_panel, ("Search", "Subsets", "Classifier", "Scoring", "Tables")
)


def select(
    store: Annotated[
        Path, typer.Argument(help="A store from `jaxsel prepare`, or a table of features.")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The folder for the results.")],
    subject: Annotated[list[str] | None, Option(help="Only this subject. Repeatable.")] = None,
    optimizer: Annotated[
        str,
        _search(
            "lade, de, bpso, pso, ga, adaptive-ga, abc, saabc, abc-asf, gwo, woa, hho, nsga2, "
            "swap, random or exhaustive; one of evosax's, as in evosax.CMA_ES; "
            "or a baseline: none, pca, kernel-pca or k-best."
        ),
    ] = "lade",
    settings: Annotated[
        list[str] | None, _search("An optimizer's NAME=VALUE. Repeatable.", "--set")
    ] = None,
    criterion: Annotated[
        str | None,
        _search(
            "accuracy, log-loss or squared-error, each also with balanced- in front; f1, roc-auc "
            "or kappa."
        ),
    ] = None,
    population: Annotated[int, _search("Candidates per generation.")] = Settings.population,
    max_evaluations: Annotated[
        int | None,
        _search("Candidates per search; by default up to 2,000, while the search gains."),
    ] = None,
    max_generations: Annotated[int | None, _search("Stop after this many generations.")] = None,
    patience: Annotated[int | None, _search("Stop after this many with no gain.")] = None,
    target_score: Annotated[float | None, _search("Stop at this search score.")] = None,
    max_seconds: Annotated[float | None, _search("Stop each search after about this long.")] = None,
    by: Annotated[str, _subset("Choose by feature, channel or band.")] = "feature",
    min_features: Annotated[
        int, _subset("Keep at least this many of those.")
    ] = Settings.min_features,
    max_features: Annotated[int | None, _subset("Keep at most this many of those.")] = None,
    size_penalty: Annotated[
        float, _subset("The score lost by keeping everything.")
    ] = Settings.size_penalty,
    keep: Annotated[
        list[str] | None, _subset("A feature, channel or band to keep. Repeatable.")
    ] = None,
    start: Annotated[list[str] | None, _subset("One to start from. Repeatable.")] = None,
    genome: Annotated[str | None, _subset("mask, scaled, indices or fixed.")] = None,
    classifier: Annotated[
        str | None,
        _model(
            "linear-svm (the default), ridge (a cohort's default), poly-svm, rbf-svm, mlp, mlp-lm, "
            "pnn, lda, knn, csp-lda, tangent-ridge or bank-ridge; or on the slow path one of "
            "scikit-learn's, as in sklearn.GaussianNB."
        ),
    ] = None,
    model_settings: Annotated[
        list[str] | None, _model("The classifier's NAME=VALUE. Repeatable.", "--with")
    ] = None,
    C: Annotated[float | None, _model("The SVM's C; by default the preset's.", "--C")] = None,
    balanced: Annotated[
        bool | None,
        _model(
            "Weight classes equally; by default if they are unequal.", "--balanced/--no-balanced"
        ),
    ] = None,
    max_iter: Annotated[int | None, _model("The solver's iteration limit.")] = None,
    tune: Annotated[list[str] | None, _model("Search a setting too, as in C=0.001:10:log.")] = None,
    scaling: Annotated[str, _model("standard, range for 0 to 10, or none.")] = Settings.scaling,
    folds: Annotated[
        int | None, _scoring("Outer folds; by default the official test set, or else 5.", min=2)
    ] = None,
    inner_cv: Annotated[str, _scoring("Inner folds: a count, holdout, half or halves.")] = "5",
    group_by_run: Annotated[bool, _scoring("Hold out whole runs.", "--group-by-run")] = False,
    seed: Annotated[int, _scoring("The first seed.", min=0)] = 0,
    seeds: Annotated[int, _scoring("Repeat the scoring with this many seeds.", min=1)] = 1,
    label: Annotated[str | None, _table("The column of classes.")] = None,
    subject_column: Annotated[str | None, _table("Select for each of its values apart.")] = None,
    group_column: Annotated[str | None, _table("Hold out whole groups of its values.")] = None,
    drop: Annotated[list[str] | None, _table("A column that is no feature. Repeatable.")] = None,
    impute: Annotated[bool, _table("Fill gaps with the training median.", "--impute")] = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    count: Annotated[
        str | None, _subset("Sizes to compare, as in 2-8 or 4,8; by channel, a spread of them.")
    ] = None,
    shared: Annotated[
        bool, _subset("One subset for all subjects, scored on left-out ones.", "--shared")
    ] = False,
    subject_folds: Annotated[
        int, _scoring("Parts of the subjects that --cohort or --shared leaves out.", min=2)
    ] = DEFAULT_SUBJECT_FOLDS,
    device: Device = "auto",
    permutations: Permutations = None,
    preset: Annotated[
        str, _search("regularized, or published for the papers' search.")
    ] = Settings.preset,
    cohort: Annotated[
        bool, _subset("Pool the subjects: one subset, and a model for new people.", "--cohort")
    ] = False,
    feature: Annotated[
        list[str] | None, _table("A column that is a feature, whatever it looks like. Repeatable.")
    ] = None,
    deterministic: Deterministic = False,
    align: Annotated[
        str | None, _model("session centres each session without labels, as its trials come.")
    ] = None,
    group_by_session: Annotated[
        bool, _scoring("Hold out whole sessions, to score a new one.", "--group-by-session")
    ] = False,
    plugins: Plugins = None,
    error_weight: Annotated[
        float, _subset("The error's factor in the cost, beside --size-penalty.")
    ] = Settings.error_weight,
    protocol: Annotated[
        str,
        _scoring(
            "What is held out: k-fold, halves, runs, sessions, official or leave-one-subject-out. "
            "auto takes an official test set, else whole sessions, else k-fold."
        ),
    ] = "auto",
    ignore: Annotated[
        list[str] | None,
        _scoring(
            "A check of the data to overrule: blocks, copies, clusters, visits, sessions, ica or "
            "store. Repeatable."
        ),
    ] = None,
) -> list[Any]:
    """Find the features to keep, for each subject or for a cohort, and the accuracy to expect."""
    as_they_are = {name: value for name, value in locals().items() if name in _PLAIN_SETTINGS}
    with quick_imports():
        from jaxsel.evaluation.doubts import checked_names
        from jaxsel.evaluation.protocols import Protocol
        from jaxsel.search.seeds import seeds_from
        from jaxsel.sweep.methods import named_classifier, named_criterion, named_optimizer
        from jaxsel.sweep.plugins import load_plugins
        from jaxsel.sweep.select import Job, run_select
        from jaxsel.sweep.setups import Setup, default_classifier, default_sizes

    enable_compilation_cache()
    if cohort and shared:
        raise InputError("--cohort and --shared are two ways to find one subset; choose one")
    # --C and --max-iter are an SVM's.
    is_ridge = cohort and C is None and max_iter is None
    classifier = classifier or default_classifier(is_ridge)
    columns = {"label": label, "subject": subject_column, "group": group_column, "drop": drop or []}
    cells = {"features": feature or [], "sheet": sheet, "encoding": encoding, "decimal": decimal}
    reading = None
    if any(value not in (None, []) for value in (columns | cells).values()):
        from jaxsel.data.readers.options import Input

        reading = Input.model_validate(columns | cells)
    sizes = counts_in("--count", count) if count else default_sizes(by)
    shortcuts = {"C": C, "max_iter": max_iter}
    model_changes = {name: value for name, value in shortcuts.items() if value is not None}
    offered = load_plugins(plugins or ())
    as_they_are["criterion"] = named_criterion(criterion, offered)
    filled = Settings(
        named_optimizer(optimizer, settings_in("--set", settings), offered),
        named_classifier(classifier, model_changes | settings_in("--with", model_settings)),
        tune={
            name: tuple(map(literal, bounds.split(":")))
            for name, bounds in assignments("--tune", tune).items()
        },
        cv=literal(inner_cv),  # type: ignore[arg-type]
        random_state=seed,
        sizes=sizes,
        **as_they_are,
    )
    setup = Setup(
        {"optimizer": optimizer, "classifier": classifier}, filled, by, keep or [], start or []
    )
    by_run = group_by_run or group_column is not None
    held_out = Protocol(
        _protocol_name(protocol, cohort, shared, folds, group_by_session),
        folds,
        None,
        by_run,
        subject_folds,
        group_by_session,
        checked_names(ignore or ()),
    )
    seed_list = seeds_from(seed, seeds, f"for that one seed, give --seed {seeds}")
    job = Job(store, reading, subject, setup, held_out, seed_list, shared, permutations)
    with resumable() if cohort or shared else nullcontext(), kept_traces(has_plugins=bool(plugins)):
        return run_select(job, output, device, deterministic)


def _protocol_name(
    given: str, cohort: bool, shared: bool, folds: int | None, by_session: bool
) -> Any:
    from jaxsel.evaluation.protocols import WITHOUT_FOLDS, ProtocolName

    one_of("--protocol", given, *(name for name in get_args(ProtocolName) if name != "cohort"))
    conflicts = {
        "--cohort": cohort and given != "auto",
        "--shared": shared and given == "leave-one-subject-out",
        "--folds": folds and given in WITHOUT_FOLDS,
        "--group-by-session": by_session and given in ("official", "leave-one-subject-out", "runs"),
    }
    for option in filter(conflicts.get, conflicts):
        raise InputError(f"{option} cannot be used with --protocol {given}")
    return "cohort" if cohort else given
