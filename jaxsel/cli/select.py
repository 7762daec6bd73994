"""The command `jaxsel select`."""

# `setting` returns a dataclass's `field`.
# ruff: noqa: RUF009

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from jaxsel.base.checks import InputError, one_of, whole_number
from jaxsel.cli.declared import with_options
from jaxsel.cli.from_folder import holds_recordings, prepared_store
from jaxsel.cli.options import Deterministic, Device, OutputFolder, Plugins
from jaxsel.cli.parsing import counts_in, literal, ranges_in, settings_in
from jaxsel.cli.runtime import enable_compilation_cache, kept_traces, quick_imports, resumable
from jaxsel.selection.declarations import (
    CLASSIFIER,
    MAIN,
    SCORING,
    SEARCH,
    SUBSETS,
    declarations,
    filled,
    setting,
)
from jaxsel.selection.settings import Settings
from jaxsel.sweep.settings import ScoringSettings, SetupSettings, TableSettings

if TYPE_CHECKING:
    from jaxsel.data.readers.options import Input
    from jaxsel.evaluation.protocols import Protocol
    from jaxsel.sweep.select import Job
    from jaxsel.sweep.setups import Setup

_NOT_BY_SESSION = "official", "leave-one-subject-out", "runs"


@dataclass(eq=False, repr=False)
class SelectSettings:
    """The settings that only `select` has. A study has lists of methods and of seeds instead."""

    cohort: bool = setting(
        False, MAIN, "Pool the subjects, to find one subset and a model for new people."
    )
    shared: bool = setting(
        False, SUBSETS, "Find one subset for all subjects, each with a model of their own."
    )
    classifier: str | None = setting(
        None,
        MAIN,
        "linear-svm (the default), ridge (that of a cohort or a target), poly-svm, rbf-svm, "
        "mlp, mlp-lm, pnn, lda, knn, csp-lda, tangent-ridge, bank-ridge, cca or trca; or on the "
        "slow path one of scikit-learn's, as in sklearn.GaussianNB.",
    )
    classifier_settings: list[str] = setting(
        [], CLASSIFIER, "A setting of the classifier.", option="--with", metavar="NAME=VALUE"
    )
    C: float | None = setting(None, CLASSIFIER, "The SVM's C. By default the preset's.")
    max_iter: int | None = setting(None, CLASSIFIER, "The iteration limit of the solver.")
    optimizer: str = setting(
        Settings.optimizer,
        SEARCH,
        "auto, gradient, lade, de, bpso, pso, ga, adaptive-ga, abc, saabc, abc-asf, "
        "gwo, woa, hho, nsga2, swap, random or exhaustive; one of evosax's, as in evosax.CMA_ES; "
        "or a baseline: none, pca, kernel-pca or k-best.",
    )
    optimizer_settings: list[str] = setting(
        [],
        SEARCH,
        "A setting of the optimizer. auto then becomes lade.",
        option="--set",
        metavar="NAME=VALUE",
    )
    seed: int = setting(0, SCORING, "The first seed. The final search uses it.", at_least=0)
    seeds: int = setting(1, SCORING, "Repeat the scoring with this many seeds.", at_least=1)


OPTIONS = declarations(SelectSettings, SetupSettings, Settings, ScoringSettings, TableSettings)


@with_options(OPTIONS.values())
def select(
    store: Annotated[
        Path,
        Argument(
            help="A folder of recordings, a store from `jaxsel prepare`, or a table of features."
        ),
    ],
    output: OutputFolder = Path("results"),
    device: Device = "auto",
    deterministic: Deterministic = False,
    plugins: Plugins = None,
    **options: Any,
) -> list[Any]:
    """Find the features to keep, for each subject or for a cohort, and the accuracy to expect."""
    with quick_imports():
        from jaxsel.sweep.plugins import load_plugins
        from jaxsel.sweep.select import run_select

    enable_compilation_cache()
    job = _job(store, _parsed(options), load_plugins(plugins or ()))
    if holds_recordings(store):
        reading = {} if job.reading is None else job.reading.model_dump()
        prepared = prepared_store(store, output, reading, job.setup.is_for_montage)
        job = job._replace(store=prepared, reading=None, is_from_folder=True)
    with (
        resumable() if job.leaves_subjects_out else nullcontext(),
        kept_traces(has_plugins=bool(plugins)),
    ):
        return run_select(job, output, device, deterministic)


def _parsed(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that have a value, in the form that a study gives them."""
    values = {name: value for name, value in options.items() if value is not None}
    if "sizes" in values:
        values["sizes"] = counts_in("--count", values["sizes"]) if values["sizes"] else None
    if "tune" in values:
        values["tune"] = ranges_in("--tune", values["tune"])
    if "inner_cv" in values:
        values["inner_cv"] = _inner_folds(values["inner_cv"])
    return values


def _inner_folds(text: str) -> Any:
    """Read a name or a count. Typer checks no bound here, since the option is text."""
    folds = literal(text)
    if isinstance(folds, int):
        return whole_number("--inner-cv", folds, OPTIONS["inner_cv"].at_least or 0)
    return folds


def _job(store: Path, values: Mapping[str, Any], plugins: Mapping[str, Any]) -> "Job":
    from jaxsel.search.seeds import seeds_from
    from jaxsel.sweep.select import Job

    own = filled(SelectSettings, values)
    scoring = filled(ScoringSettings, values)
    table = filled(TableSettings, values)

    def with_classifier(name: str) -> "Setup":
        return _setup(replace(own, classifier=name), values, plugins)

    return Job(
        store=store,
        reading=_reading(table),
        subjects=scoring.subjects,
        setup=_setup(own, values, plugins),
        protocol=_protocol(own, scoring, has_group_column=table.group is not None),
        seeds=seeds_from(own.seed, own.seeds, f"for that one seed, give --seed {own.seeds}"),
        is_shared=own.shared,
        permutations=scoring.permutations,
        with_classifier=None if own.classifier or own.C or own.max_iter else with_classifier,
    )


def _reading(table: TableSettings) -> "Input | None":
    """Return the options for reading a table, if any were given. They are slow to import."""
    if asdict(table) == asdict(TableSettings()):
        return None
    from jaxsel.data.readers.options import Input
    from jaxsel.data.recipes.toml_file import validated

    return validated(Input, asdict(table))


def _setup(own: SelectSettings, values: Mapping[str, Any], plugins: Mapping[str, Any]) -> "Setup":
    from jaxsel.sweep.from_settings import make_setup
    from jaxsel.sweep.methods import named_classifier, named_optimizer, with_settings
    from jaxsel.sweep.setups import default_classifier

    svm_settings = {name: values[name] for name in ("C", "max_iter") if name in values}
    # A cohort's default is the ridge, unless the options are an SVM's.
    classifier = own.classifier or default_classifier(own.cohort and not svm_settings)
    optimizer_settings = settings_in("--set", own.optimizer_settings)
    classifier_settings = svm_settings | settings_in("--with", own.classifier_settings)
    optimizer = with_settings(own.optimizer, optimizer_settings)
    resolved = {
        "optimizer": named_optimizer(optimizer, optimizer_settings, plugins),
        "classifier": named_classifier(classifier, classifier_settings),
        "random_state": own.seed,
    }
    labels = {"optimizer": optimizer, "classifier": classifier}
    return make_setup(labels, {**values, **resolved}, plugins)


def _protocol(own: SelectSettings, scoring: ScoringSettings, has_group_column: bool) -> "Protocol":
    from jaxsel.sweep.from_settings import PROTOCOLS, make_protocol

    name = one_of("--protocol", scoring.protocol, *(each for each in PROTOCOLS if each != "cohort"))
    if own.cohort and own.shared:
        raise InputError("--cohort and --shared are two ways to find one subset; choose one")
    conflicts = {
        "--cohort": own.cohort and name != "auto",
        "--shared": own.shared and name == "leave-one-subject-out",
        "--group-by-session": scoring.group_by_session and name in _NOT_BY_SESSION,
    }
    for option, is_in_conflict in conflicts.items():
        if is_in_conflict:
            raise InputError(f"{option} cannot be used with --protocol {name}")
    if own.cohort:
        scoring = replace(scoring, protocol="cohort")
    return make_protocol(scoring, has_group_column)
