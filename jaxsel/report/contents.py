"""The sections of a report, in order. The page and the export both follow them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from jaxsel.report import (
    answer,
    bank,
    brain,
    cohort,
    data_sets,
    gates,
    kept,
    montage_figures,
    montage_tables,
    people,
    rivals,
    score_figures,
    score_tables,
    search_figures,
    target,
    verdicts,
)
from jaxsel.report.results import ResultTables

LEAD = ""  # the heading of the figures that stand beside the answer
_MOST_MAPS = 3
_FEW_PANELS = 6
_MOST_OPEN_DATA_SETS = 40


def _always(_: ResultTables) -> bool:
    return True


def _never(_: ResultTables) -> bool:
    return False


class Exhibit(NamedTuple):
    """A figure, a table or a paragraph of a report.

    Attributes:
        name: The stem of its exported file.
        make: Makes it. Where that raises `Undefined`, the exhibit is left out.
        caption: The text below it.
        is_on_page: Tells whether the page shows it. If not, it is only exported.
        is_folded: Whether the page folds a table away, however short it is.
        most_open_rows: The page folds a longer table away.
        is_typeset: Whether a table is exported as LaTeX, besides CSV.
    """

    name: str
    make: Callable[[ResultTables], Figure | pd.DataFrame | str]
    caption: str = ""
    is_on_page: Callable[[ResultTables], bool] = _always
    is_folded: bool = False
    most_open_rows: int = 12
    is_typeset: bool = True

    @property
    def title(self) -> str:
        return " ".join(self.name.split("_"))


def contents(results: ResultTables) -> dict[str, list[Exhibit]]:
    """Return the exhibits of each section, by its heading. A section may be empty."""
    failures = {"What is missing": [Exhibit("failures", score_tables.failures)]}
    if "results" not in results.tables:
        return failures
    if results.command == "electrodes":
        return _electrode_sections()
    return failures | (_target_sections if results.has_target else _selection_sections)(results)


def _target_sections(results: ResultTables) -> dict[str, list[Exhibit]]:
    caption = "Each trial is predicted by the fold that held it out."
    return {
        LEAD: _lead(results),
        "Prediction against the truth": [Exhibit("predictions", target.predictions, caption)],
        "What was kept": _what_was_kept(results),
        "The cohort": _cohort() if results.is_cohort else [],
        "Error, time and features": _errors(results.noun),
        "Convergence": _convergence(results),
        "R² against subset size": _sizes(results),
        "Comparing the methods": _comparisons(results.noun),
        "Against shuffled targets": _shuffled_labels(),
        "What LA-DE and ASF learned": _adaptation(),
    }


def _selection_sections(results: ResultTables) -> dict[str, list[Exhibit]]:
    return {
        LEAD: _lead(results),
        f"Each {results.noun}": _each_data_set(results) if results.lists_data else [],
        "What was kept": _what_was_kept(results),
        "The cohort": _cohort() if results.is_cohort else [],
        "Accuracy, time and features": _accuracy(results.noun),
        "Each person": _each_person(),
        "Held out, searched and with all features": _scores(results.noun),
        "Convergence": _convergence(results),
        "Accuracy against subset size": _sizes(results),
        "Comparing the methods": _comparisons(results.noun),
        "Against shuffled labels": _shuffled_labels(),
        "Confusions": _confusions(results),
        "What LA-DE and ASF learned": _adaptation(),
    }


def _electrode_sections() -> dict[str, list[Exhibit]]:
    return {
        LEAD: [Exhibit("montage", montage_figures.montage, "Rings mark the electrodes to keep.")],
        "Montages": _montages(),
        "Comparing the optimizers": _montage_optimizers(),
        "Sources": [Exhibit("sources", montage_figures.sources)],
        "What LA-DE and ASF learned": _adaptation(),
    }


def _lead(results: ResultTables) -> list[Exhibit]:
    return [*_scalp_maps(results)[:1], Exhibit("gain", verdicts.gain, is_on_page=_has_intervals)]


def _each_data_set(results: ResultTables) -> list[Exhibit]:
    """Return the tables of a study that lists its data. Each has a column for every method."""
    return [
        *_tables_of_measure(
            results,
            data_sets.HELD_OUT,
            f"{results.measure.capitalize()} on test trials that no search saw.",
            on_tests=" The corrected t test allows for the shared data, and speaks of new data.",
        ),
        *_tables_of_measure(
            results,
            data_sets.SEARCH_COST,
            "The lowest cost that each search found, on the trials that guided it. It says how "
            "well an optimizer minimizes, and is not held out.",
        ),
        *_tables_of_measure(
            results,
            data_sets.SEARCH_SCORE,
            "Accuracy on the trials that guided the search. It is not held out, and is no "
            "accuracy to expect.",
            are_signs_folded=True,
        ),
        Exhibit(
            "features_kept",
            data_sets.features_kept,
            "The mean over the runs.",
            most_open_rows=_MOST_OPEN_DATA_SETS,
        ),
        Exhibit(
            "seconds",
            data_sets.seconds,
            "The mean over the runs, each with its share of its batch's wall time. It includes "
            "the final fits.",
            most_open_rows=_MOST_OPEN_DATA_SETS,
        ),
    ]


def _tables_of_measure(
    results: ResultTables,
    measure: data_sets.Measure,
    meaning: str,
    on_tests: str = "",
    are_signs_folded: bool = False,
) -> list[Exhibit]:
    return [
        Exhibit(
            f"{measure.stem}_signs",
            partial(data_sets.signs, measure=measure),
            f"{meaning} {data_sets.sign_caption(results, measure)}",
            is_folded=are_signs_folded,
            most_open_rows=_MOST_OPEN_DATA_SETS,
        ),
        Exhibit(
            f"{measure.stem}_statistics",
            partial(data_sets.statistics, measure=measure),
            f"{meaning} The mean, standard deviation, best and worst of the runs. The best run "
            "may only have had the easiest split.",
            is_folded=True,
        ),
        Exhibit(
            f"{measure.stem}_wilcoxon",
            partial(data_sets.wilcoxon, measure=measure),
            f"{meaning} A pair is a split, and Holm's correction runs within a {results.noun}."
            f"{on_tests}",
            is_folded=True,
        ),
    ]


def _what_was_kept(results: ResultTables) -> list[Exhibit]:
    return [
        Exhibit(
            "bank_weights",
            bank.bank_weights,
            "How much each band and each window counts in the final model, and how often the "
            f"searches kept each electrode. With several {results.noun}s the weights are their "
            "mean.",
        ),
        Exhibit(
            "gates",
            gates.gates,
            "The factor that the descent put on each, as the mean over all folds' searches. The "
            "search chose among the highest.",
        ),
        Exhibit(
            "kept",
            kept.kept_table,
            "From one more search on all trials, first what most folds also kept. "
            "selected.csv has every name.",
            is_on_page=_has_a_choice,
        ),
        *_frequency_maps(results),
        *_scalp_maps(results)[1:],
        *(_frequency_table(results, unit) for unit in ("feature", "channel", "band")),
        Exhibit(
            "stability",
            kept.stability,
            "Nogueira's index: 1 for equal subsets, 0 for random ones. Folds share trials, "
            "so new recordings would agree less.",
            is_folded=True,
        ),
    ]


def _scalp_maps(results: ResultTables) -> list[Exhibit]:
    return [
        Exhibit(
            f"scalp_map_{number}",
            partial(kept.scalp_map, method=method),
            "A channel counts if any of its features is kept. Any rings mark the channels to keep.",
            is_on_page=lambda results: brain.is_of_eeg(results) and _has_a_choice(results),
        )
        for number, method in enumerate(results.selecting_methods[:_MOST_MAPS], start=1)
    ]


def _frequency_maps(results: ResultTables) -> list[Exhibit]:
    """Return a map for each of the first methods.

    With a panel for every data set they are large, and the page shows only the first.
    """
    return [
        Exhibit(
            f"frequency_map_{number}",
            partial(kept.frequency_map, method=method),
            "Over the searches of all folds and seeds.",
            is_on_page=_never if number > 1 and results.are_unrelated else _has_few_panels,
        )
        for number, method in enumerate(results.selecting_methods[:_MOST_MAPS], start=1)
    ]


def _frequency_table(results: ResultTables, unit: str) -> Exhibit:
    counted = unit if unit == "feature" else f"{unit}, or any of its features"
    rows = f"rows of each {results.noun}" if results.are_unrelated else "rows"
    return Exhibit(
        f"frequency_by_{unit}",
        partial(kept.frequencies, by=unit),
        f"The share of searches that kept each {counted}; at most {kept.MOST_ROWS} {rows}.",
        is_folded=True,
    )


def _cohort() -> list[Exhibit]:
    return [
        Exhibit(
            "controls",
            cohort.controls,
            "All are scored on the same test trials, of subjects that had no part in the search or "
            "in the cohort's model. Elimination keeps as many as the search, and is scored alike.",
        ),
        Exhibit(
            "calibration",
            cohort.calibration,
            "The mean over subjects. At each point, only those trials align the subject. At 0 the "
            "saved model is used as it is.",
        ),
    ]


def _accuracy(noun: str) -> list[Exhibit]:
    return [
        Exhibit(
            "methods",
            score_tables.methods,
            "Gain is held out less all features, on the same test trials.",
        ),
        Exhibit("tests", answer.tests_used),
        Exhibit(
            f"{_file_stem(noun)}s",
            score_tables.subjects,
            "Guessing passes the chance level in at most 5% of experiments.",
            is_folded=True,
        ),
    ]


def _errors(noun: str) -> list[Exhibit]:
    return [
        Exhibit(
            "methods",
            target.methods,
            "R² is the share of the target's variance that is explained. RMSE is in its own unit.",
        ),
        Exhibit("tests", answer.tests_used),
        Exhibit(f"{_file_stem(noun)}s", target.subjects, is_folded=True),
    ]


def _each_person() -> list[Exhibit]:
    caption = "A person gets the class that most of their held-out trials get."
    return [Exhibit("people", people.table, caption, is_folded=True)]


def _scores(noun: str) -> list[Exhibit]:
    return [
        Exhibit("scores", score_figures.scores, is_on_page=_has_several_scores),
        Exhibit(
            f"{_file_stem(noun)}_scores",
            score_figures.subjects,
            f"A point is a {noun}. On the line, the two are equal.",
        ),
        Exhibit(
            "optimism",
            score_tables.optimism,
            "Optimism is the search score less the held-out score.",
        ),
    ]


def _convergence(results: ResultTables) -> list[Exhibit]:
    noun = results.noun
    if results.are_unrelated:
        spread = f"the runs of each {noun}"
    else:
        spread = f"the {noun}s, or of one {noun}'s runs"
    compiling = "but no" if results.is_timed_without_compiling else "and its share of any"
    return [
        Exhibit(
            "convergence",
            search_figures.convergence,
            f"The mean, and the middle half of {spread}. A search that has stopped keeps its "
            "last cost.",
            is_on_page=_has_generations,
        ),
        Exhibit("convergence", data_sets.courses, is_on_page=_never, is_typeset=False),
        Exhibit(
            "anytime",
            search_figures.anytime,
            "Evaluations are turned into seconds at the pace of the quickest run, whose time "
            f"includes its final fits {compiling} compiling.",
            is_on_page=lambda results: _has_few_panels(results) and _has_several_searches(results),
        ),
    ]


def _sizes(results: ResultTables) -> list[Exhibit]:
    noun = results.noun
    points = "runs" if results.are_unrelated else f"{noun}s, or one {noun}'s folds"
    return [
        Exhibit(
            "sizes",
            search_figures.sizes,
            f"Faint points are {points}. A size that is picked from this figure has seen the "
            "test trials.",
            is_on_page=lambda results: _has_few_panels(results) and _has_several_sizes(results),
        ),
        Exhibit(
            "fronts",
            search_figures.fronts,
            "A faint point is a subset of a front, with its held-out error. A line is the mean "
            "over the runs of each one's largest point up to that size.",
            is_on_page=_has_fronts,
        ),
        Exhibit(
            "hypervolumes",
            rivals.hypervolumes,
            "The area that a search's subsets dominate, of its criterion against the share of "
            "features left out. It is measured on the inner folds, and 1 is the best.",
            is_on_page=_has_fronts,
            is_folded=True,
        ),
    ]


def _comparisons(noun: str) -> list[Exhibit]:
    return [
        Exhibit(
            "standings",
            rivals.standings,
            f"Ranks and wins count each {noun} once, by its mean held-out score. "
            "Scores within half a point tie.",
        ),
        Exhibit("wins", rivals.wins, is_folded=True),
        Exhibit("friedman", rivals.friedman_sentences),
        Exhibit(
            "ranks",
            rivals.ranks,
            "Two methods differ by Nemenyi's test where their bars do not overlap.",
        ),
        Exhibit("ranks", rivals.rank_table),
        Exhibit(
            "friedman",
            data_sets.friedman,
            f"Each {noun} counts once, by the mean of its runs. Only the held-out ranks say "
            "whose subsets are better; the others say who minimizes the cost.",
            is_on_page=_lists_data,
        ),
        Exhibit("mean_ranks", data_sets.mean_ranks, "Rank 1 is the best.", is_on_page=_lists_data),
        Exhibit(
            "pairs",
            rivals.pairs,
            f"Held-out scores, paired on the runs that both have. n counts {noun}s, or one "
            f"{noun}'s splits.",
        ),
    ]


def _shuffled_labels() -> list[Exhibit]:
    return [
        Exhibit(
            "permutations",
            score_figures.permutations,
            "The whole nested selection is repeated for each shuffle, with the first seed.",
        ),
        Exhibit("permutations", score_tables.permutations),
    ]


def _confusions(results: ResultTables) -> list[Exhibit]:
    noun = results.noun
    if results.are_unrelated:
        whose = f"each {noun}"
        tables = [
            Exhibit("metrics", score_tables.metrics, "The mean over the runs.", is_folded=True),
            Exhibit("classes", score_tables.classes, "On the held-out trials.", is_folded=True),
        ]
    else:
        whose = f"all {noun}s"
        pooled = (
            f"Precision and recall pool the held-out trials; the others are means over {noun}s."
        )
        tables = [Exhibit("metrics", score_tables.metrics, pooled)]
    caption = f"Held-out trials of {whose}. Each row sums to 100%."
    figure = Exhibit("confusions", score_figures.confusions, caption, is_on_page=_has_few_panels)
    return [figure, *tables]


def _adaptation() -> list[Exhibit]:
    caption = "The mean over all searches when they ended. A flat line has learned nothing."
    return [Exhibit("adaptation", search_figures.adaptation, caption, is_on_page=_has_learned)]


def _montages() -> list[Exhibit]:
    return [
        Exhibit(
            "montages",
            montage_tables.montages,
            "Cost = 20 x information - correlation, summed over subjects. Compare counts by the "
            "cost per term.",
        ),
        Exhibit("electrodes", montage_figures.electrodes),
    ]


def _montage_optimizers() -> list[Exhibit]:
    return [
        Exhibit(
            "optimizers",
            montage_tables.optimizers,
            "A subset is scored once for all runs, so later runs take less time.",
        ),
        Exhibit(
            "pairs",
            montage_tables.optimizer_pairs,
            "Paired by seed; below 0 the first is better. This holds for these recordings only.",
        ),
        Exhibit(
            "convergence", search_figures.convergence, "The mean, and the middle half of the runs."
        ),
    ]


def _file_stem(noun: str) -> str:
    return "_".join(noun.split())


def _has_few_panels(results: ResultTables) -> bool:
    """Return whether a figure with a panel for each data set is small enough for the page.

    Many panels are slow to draw, and would bury the tables.
    """
    return not results.are_unrelated or len(results.subjects) <= _FEW_PANELS


def _has_a_choice(results: ResultTables) -> bool:
    return not brain.finds_only_artifacts(results, results.leading_method)


def _lists_data(results: ResultTables) -> bool:
    return results.lists_data


def _has_intervals(results: ResultTables) -> bool:
    return bool(results.summary.gain_low.notna().any())


def _has_several_scores(results: ResultTables) -> bool:
    return len(results.methods) > 1 or len(results.subjects) > 1


def _has_generations(results: ResultTables) -> bool:
    return bool(results.table("history").evaluations.nunique() > 1)


def _has_several_searches(results: ResultTables) -> bool:
    return _has_generations(results) and results.tables["history"].method.nunique() > 1


def _has_fronts(results: ResultTables) -> bool:
    return "NSGA2" in results.settings.get("optimizer_kinds", ())


def _has_several_sizes(results: ResultTables) -> bool:
    if results.bank_methods and results.selecting_methods:
        return True  # A bank's one size stands beside all electrodes.
    if results.are_unrelated:
        return any(map(_has_several_sizes, results.per_subject.values()))
    if "curve" in results.tables and results.tables["curve"]["size"].nunique() > 1:
        return True
    return bool(results.runs.groupby("method").n_units.mean().round().nunique() > 1)


def _has_learned(results: ResultTables) -> bool:
    """Return whether any scale factor's chance has moved by a tenth."""
    table = results.table("adaptation")
    chances = table.groupby([results.method_column, "scale"]).probability.mean()
    at_start = chances.groupby(results.method_column).transform("mean")
    return bool(((chances / at_start - 1).abs() > 0.1).any())
