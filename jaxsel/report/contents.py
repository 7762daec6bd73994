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

_MOST_MAPS = 3
LEAD = ""  # the heading of the figures that stand beside the answer
_SCALP = "A channel counts if any of its features is kept. Any rings mark the channels to keep."
_OVER_ALL_SEARCHES = "Over the searches of all folds and seeds."
_ANY = ", or any of its features"


class Item(NamedTuple):
    """`make` raises `Undefined` where the results are too few for it, and it is then left out."""

    name: str  # of its exported file
    make: Callable[[ResultTables], Figure | pd.DataFrame | str]
    caption: str = ""
    says_enough: Callable[[ResultTables], bool] = lambda _: True  # or else it is only exported
    is_detail: bool = False  # then the page folds it away, however short it is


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
    sections = failures | _of_selection(results)
    if not data_sets.has_data_sets(results):
        return sections
    return {
        heading: [_for_data_sets(item, results) for item in items]
        for heading, items in sections.items()
    }


def _for_data_sets(item: Item, results: ResultTables) -> Item:
    return item._replace(
        name=item.name.replace("subject", "data_set"),
        make=lambda results: data_sets.reworded_part(results, item.make(results)),
        caption=data_sets.reworded(results, item.caption),
    )


def _of_selection(results: ResultTables) -> dict[str, list[Item]]:
    scalps, grids = (
        [
            Item(f"{make.__name__}_{number}", partial(make, method=method), caption, says_enough)
            for number, method in enumerate(results.selecting_methods[:_MOST_MAPS], start=1)
        ]
        for make, caption, says_enough in (
            (feature_figures.scalp_map, _SCALP, brain.is_of_eeg),
            (feature_figures.frequency_map, _OVER_ALL_SEARCHES, _has_same_features),
        )
    )
    frequencies = [
        Item(
            f"frequency_by_{by}",
            partial(score_tables.frequencies, by=by),
            f"The share of searches that kept each {by}{counted}; at most 200 rows.",
            says_enough=_has_same_features,
            is_detail=True,
        )
        for by, counted in (("feature", ""), ("channel", _ANY), ("band", _ANY))
    ]
    return {
        LEAD: [*scalps[:1], Item("gain", verdicts.gain, says_enough=_has_intervals)],
        "What was kept": [
            Item(
                "bank_weights",
                bank.bank_weights,
                "How much each band and each window counts in the final model, and how often the "
                "searches kept each electrode. With several subjects the weights are their mean.",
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
                "subjects",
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
                "subject_scores",
                score_figures.subjects,
                "A point is a subject. On the line, the two are equal.",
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
                "The mean, and the middle half of the subjects, or of one subject's runs. A "
                "search that has stopped keeps its last cost.",
                says_enough=_has_generations,
            ),
            Item(
                "anytime",
                rivals.anytime,
                "Evaluations are turned into seconds at the pace of the quickest run, whose time "
                "includes its final fits and its share of any compiling.",
                says_enough=_has_several_searches,
            ),
        ],
        "Accuracy against subset size": [
            Item(
                "sizes",
                search_figures.sizes,
                "Faint points are subjects, or one subject's folds. A size that is picked from "
                "this figure has seen the test trials.",
                says_enough=_has_several_sizes,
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
                "Ranks and wins count each subject once, by its mean held-out score. "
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
                "pairs",
                score_tables.pairs,
                "Held-out scores, paired on the runs that both have. n counts subjects, or one "
                "subject's splits.",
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
        "Confusions": [
            Item(
                "confusions",
                score_figures.confusions,
                "Held-out trials of all subjects. Each row sums to 100%.",
                says_enough=_has_same_classes,
            ),
            Item(
                "metrics",
                score_tables.metrics,
                "Precision and recall pool the held-out trials; the others are means over "
                "subjects.",
                says_enough=_has_same_classes,
            ),
        ],
        **_LEARNED,
    }


def _has_same_features(results: ResultTables) -> bool:
    return not data_sets.differ_in(results, "selected", "feature")


def _has_same_classes(results: ResultTables) -> bool:
    return not data_sets.differ_in(results, "confusion", "true")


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
            "in the cohort's model. Elimination keeps as many as the search, and is calibrated.",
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
