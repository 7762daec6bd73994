"""What a report holds, in order. The page and the export both follow it."""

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
    feature_figures,
    montage_figures,
    montage_tables,
    people,
    rivals,
    score_figures,
    score_tables,
    search_figures,
    verdicts,
)
from jaxsel.report.results import ResultTables

_MOST_MAPS, _FEW_PANELS, _MOST_OPEN_ROWS = 3, 6, 40
LEAD = ""  # the heading of the figures that stand beside the answer
_SCALP = "A channel counts if any of its features is kept. Any rings mark the channels to keep."
_OVER_ALL_SEARCHES = "Over the searches of all folds and seeds."
_ANY = ", or any of its features"


def _always(_: ResultTables) -> bool:
    return True


def _never(_: ResultTables) -> bool:
    return False


class Item(NamedTuple):
    """`make` raises `Undefined` where the results are too few for it, and it is then left out."""

    name: str  # of its exported file
    make: Callable[[ResultTables], Figure | pd.DataFrame | str]
    caption: str = ""
    says_enough: Callable[[ResultTables], bool] = _always  # or else it is only exported
    is_detail: bool = False  # then the page folds it away, however short it is
    most_open_rows: int = 12  # The page folds a longer table away.
    is_typeset: bool = True  # or else a table is exported only as CSV


def contents(results: ResultTables) -> dict[str, list[Item]]:
    """By heading."""
    failures = (
        {"What is missing": [Item("failures", score_tables.failures)]}
        if "failures" in results.tables
        else {}
    )
    if "results" not in results.tables:
        return failures
    if results.command == "electrodes":
        return _OF_ELECTRODES
    return failures | _of_selection(results)


def _of_selection(results: ResultTables) -> dict[str, list[Item]]:
    noun, are_unrelated = results.noun, results.are_unrelated
    stem, whose = noun.replace(" ", "_"), f" of each {noun}" if are_unrelated else ""
    spread = f"the runs{whose}" if are_unrelated else f"the {noun}s, or of one {noun}'s runs"
    points = "runs" if are_unrelated else f"{noun}s, or one {noun}'s folds"
    compiling = "but no" if results.is_timed_without_compiling else "and its share of any"
    scalps, grids = (
        [
            Item(f"{make.__name__}_{number}", partial(make, method=method), caption, says_enough)
            for number, method in enumerate(results.selecting_methods[:_MOST_MAPS], start=1)
        ]
        for make, caption, says_enough in (
            (feature_figures.scalp_map, _SCALP, brain.is_of_eeg),
            (feature_figures.frequency_map, _OVER_ALL_SEARCHES, _has_few_panels),
        )
    )
    if are_unrelated:  # Each has a panel for every data set, so the page shows only the first.
        grids[1:] = [item._replace(says_enough=_never) for item in grids[1:]]
    frequencies = [
        Item(
            f"frequency_by_{by}",
            partial(score_tables.frequencies, by=by),
            f"The share of searches that kept each {by}{counted}; at most 200 rows{whose}.",
            is_detail=True,
        )
        for by, counted in (("feature", ""), ("channel", _ANY), ("band", _ANY))
    ]
    return {
        LEAD: [*scalps[:1], Item("gain", verdicts.gain, says_enough=_has_intervals)],
        **(_of_data_sets(results) if results.lists_data else {}),
        "What was kept": [
            Item(
                "bank_weights",
                bank.bank_weights,
                "How much each band and each window counts in the final model, and how often the "
                f"searches kept each electrode. With several {noun}s the weights are their mean.",
            ),
            Item(
                "kept",
                score_tables.kept,
                "From one more search on all trials, first what most folds also kept. "
                "selected.csv has every name.",
            ),
            *grids,
            *scalps[1:],
            *frequencies,
            Item(
                "stability",
                score_tables.stability,
                "Nogueira's index: 1 for equal subsets, 0 for random ones. Folds share trials, "
                "so new recordings would agree less.",
                is_detail=True,
            ),
        ],
        **(_OF_COHORT if results.is_cohort else {}),
        "Accuracy, time and features": [
            Item(
                "methods",
                score_tables.methods,
                "Gain is held out less all features, on the same test trials.",
            ),
            Item("tests", answer.tests_used),
            Item(
                f"{stem}s",
                score_tables.subjects,
                "Guessing passes the chance level in at most 5% of experiments.",
                is_detail=True,
            ),
        ],
        "Each person": [
            Item(
                "people",
                people.table,
                "A person gets the class that most of their held-out trials get.",
                is_detail=True,
            ),
        ],
        "Held out, searched and with all features": [
            Item("scores", score_figures.scores, says_enough=_has_several_scores),
            Item(
                f"{stem}_scores",
                score_figures.subjects,
                f"A point is a {noun}. On the line, the two are equal.",
            ),
            Item(
                "optimism",
                score_tables.optimism,
                "Optimism is the search score less the held-out score.",
            ),
        ],
        "Convergence": [
            Item(
                "convergence",
                search_figures.convergence,
                f"The mean, and the middle half of {spread}. A search that has stopped keeps its "
                "last cost.",
                says_enough=_has_generations,
            ),
            Item("convergence", data_sets.courses, says_enough=_never, is_typeset=False),
            Item(
                "anytime",
                rivals.anytime,
                "Evaluations are turned into seconds at the pace of the quickest run, whose time "
                f"includes its final fits {compiling} compiling.",
                says_enough=lambda results: (
                    _has_few_panels(results) and _has_several_searches(results)
                ),
            ),
        ],
        "Accuracy against subset size": [
            Item(
                "sizes",
                search_figures.sizes,
                f"Faint points are {points}. A size that is picked from this figure has seen the "
                "test trials.",
                says_enough=lambda results: (
                    _has_few_panels(results) and _has_several_sizes(results)
                ),
            ),
            Item(
                "fronts",
                rivals.fronts,
                "A faint point is a subset of a front, with its held-out error. A line is the mean "
                "over the runs of each one's largest point up to that size.",
                says_enough=_has_fronts,
            ),
            Item(
                "hypervolumes",
                rivals.hypervolumes,
                "The area that a search's subsets dominate, of its criterion against the share of "
                "features left out. It is measured on the inner folds, and 1 is the best.",
                says_enough=_has_fronts,
                is_detail=True,
            ),
        ],
        "Comparing the methods": [
            Item(
                "standings",
                rivals.standings,
                f"Ranks and wins count each {noun} once, by its mean held-out score. "
                "Scores within half a point tie.",
            ),
            Item("wins", rivals.wins, is_detail=True),
            Item("friedman", answer.rank_sentence),
            Item(
                "ranks",
                score_figures.ranks,
                "Two methods differ by Nemenyi's test where their bars do not overlap.",
            ),
            Item("ranks", score_tables.ranks),
            Item(
                "friedman",
                data_sets.friedman,
                f"Each {noun} counts once, by the mean of its runs. Only the held-out ranks say "
                "whose subsets are better; the others say who minimizes the cost.",
                says_enough=_lists_data,
            ),
            Item("mean_ranks", data_sets.mean_ranks, "Rank 1 is the best.", _lists_data),
            Item(
                "pairs",
                score_tables.pairs,
                f"Held-out scores, paired on the runs that both have. n counts {noun}s, or one "
                f"{noun}'s splits.",
            ),
        ],
        "Against shuffled labels": [
            Item(
                "permutations",
                score_figures.permutations,
                "The whole nested selection is repeated for each shuffle, with the first seed.",
            ),
            Item("permutations", score_tables.permutations),
        ],
        "Confusions": _of_classes(results),
        **_LEARNED,
    }


def _of_data_sets(results: ResultTables) -> dict[str, list[Item]]:
    """Return the tables of a study that lists its data. Each has a column for every method."""
    meanings = {
        data_sets.HELD_OUT: f"{results.measure.capitalize()} on test trials that no search saw.",
        data_sets.SEARCH_COST: "The lowest cost that each search found, on the trials that guided "
        "it. It says how well an optimizer minimizes, and is not held out.",
        data_sets.SEARCH_SCORE: "Accuracy on the trials that guided the search. It is not held "
        "out, and is no accuracy to expect.",
    }
    scores = []
    for measure, meaning in meanings.items():
        stem = "search_cost" if measure == data_sets.SEARCH_COST else measure.column
        corrected = " The corrected t test allows for the shared data, and speaks of new data."
        scores += [
            Item(
                f"{stem}_signs",
                partial(data_sets.signs, measure=measure),
                f"{meaning} {data_sets.sign_caption(results, measure)}",
                is_detail=measure == data_sets.SEARCH_SCORE,
                most_open_rows=_MOST_OPEN_ROWS,
            ),
            Item(
                f"{stem}_statistics",
                partial(data_sets.statistics, measure=measure),
                f"{meaning} The mean, standard deviation, best and worst of the runs. The best run "
                "may only have had the easiest split.",
                is_detail=True,
            ),
            Item(
                f"{stem}_wilcoxon",
                partial(data_sets.wilcoxon, measure=measure),
                f"{meaning} A pair is a split, and Holm's correction runs within a {results.noun}."
                + (corrected if measure == data_sets.HELD_OUT else ""),
                is_detail=True,
            ),
        ]
    means = [
        Item(name, make, caption, most_open_rows=_MOST_OPEN_ROWS)
        for name, make, caption in (
            ("features_kept", data_sets.features_kept, "The mean over the runs."),
            (
                "seconds",
                data_sets.seconds,
                "The mean over the runs, each with its share of its batch's wall time. It includes "
                "the final fits.",
            ),
        )
    ]
    return {f"Each {results.noun}": scores + means}


def _of_classes(results: ResultTables) -> list[Item]:
    noun = results.noun
    whose = f"each {noun}" if results.are_unrelated else f"all {noun}s"
    caption = f"Held-out trials of {whose}. Each row sums to 100%."
    confusions = Item("confusions", score_figures.confusions, caption, _has_few_panels)
    if results.are_unrelated:
        return [
            confusions,
            Item("metrics", score_tables.metrics, "The mean over the runs.", is_detail=True),
            Item("classes", score_tables.classes, "On the held-out trials.", is_detail=True),
        ]
    caption = f"Precision and recall pool the held-out trials; the others are means over {noun}s."
    return [confusions, Item("metrics", score_tables.metrics, caption)]


def _has_few_panels(results: ResultTables) -> bool:
    """A panel for each of many data sets is slow to draw, and would bury the page's tables."""
    return not results.are_unrelated or len(results.subjects) <= _FEW_PANELS


def _lists_data(results: ResultTables) -> bool:
    return results.lists_data


def _has_intervals(results: ResultTables) -> bool:
    return bool(results.summary.gain_low.notna().any())


def _has_several_scores(results: ResultTables) -> bool:
    return len(results.methods) > 1 or results.runs.subject.nunique() > 1


def _has_generations(results: ResultTables) -> bool:
    return bool(results.table("history", "no method here searches").evaluations.nunique() > 1)


def _has_several_searches(results: ResultTables) -> bool:
    return _has_generations(results) and results.tables["history"].method.nunique() > 1


def _has_fronts(results: ResultTables) -> bool:
    return "NSGA2" in results.settings.get("optimizer_kinds", ())


def _has_several_sizes(results: ResultTables) -> bool:
    if "bank" in results.tables and results.selecting_methods:
        return True  # Its one size stands beside all electrodes.
    if results.are_unrelated:
        return any(map(_has_several_sizes, results.each.values()))
    curve, means = results.tables.get("curve"), results.runs.groupby("method").n_units.mean()
    return bool((curve is not None and curve["size"].nunique() > 1) or means.round().nunique() > 1)


def _has_learned(results: ResultTables) -> bool:
    """Whether any scale factor's chance has moved by a tenth."""
    table = results.table("adaptation", "only LA-DE and ABC-ASF learn their scale factors")
    key = "method" if "method" in table else "optimizer"
    chances = table.groupby([key, "scale"]).probability.mean()
    return bool(((chances / chances.groupby(key).transform("mean") - 1).abs() > 0.1).any())


_OF_COHORT = {
    "The cohort": [
        Item(
            "controls",
            cohort.controls,
            "All are scored on the same test trials, of subjects that had no part in the search or "
            "in the cohort's model. Elimination keeps as many as the search, and is scored alike.",
        ),
        Item(
            "calibration",
            cohort.calibration,
            "The mean over subjects. At each point, only those trials align the subject. At 0 the "
            "saved model is used as it is.",
        ),
    ]
}
_LEARNED = {
    "What LA-DE and ASF learned": [
        Item(
            "adaptation",
            search_figures.adaptation,
            "The mean over all searches when they ended. A flat line has learned nothing.",
            says_enough=_has_learned,
        ),
    ]
}
_OF_ELECTRODES = {
    LEAD: [Item("montage", montage_figures.montage, "Rings mark the electrodes to keep.")],
    "Montages": [
        Item(
            "montages",
            montage_tables.montages,
            "Cost = 20 x information - correlation, summed over subjects. Compare counts by the "
            "cost per term.",
        ),
        Item("electrodes", montage_figures.electrodes),
    ],
    "Comparing the optimizers": [
        Item(
            "optimizers",
            montage_tables.optimizers,
            "A subset is scored once for all runs, so later runs take less time.",
        ),
        Item(
            "pairs",
            montage_tables.optimizer_pairs,
            "Paired by seed; below 0 the first is better. This holds for these recordings only.",
        ),
        Item(
            "convergence", search_figures.convergence, "The mean, and the middle half of the runs."
        ),
    ],
    "Sources": [Item("sources", montage_figures.sources)],
    **_LEARNED,
}
