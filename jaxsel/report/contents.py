"""What a report holds, in order. The page and the export both follow it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from jaxsel.report import (
    answer,
    cohort,
    feature_figures,
    montage_figures,
    montage_tables,
    score_figures,
    score_tables,
    search_figures,
)
from jaxsel.report.results import Results

_MOST_MAPS = 3


class Item(NamedTuple):
    """`make` raises `Undefined` where the results are too few for it."""

    name: str  # of its exported file
    make: Callable[[Results], Figure | pd.DataFrame | str]
    caption: str = ""
    is_quiet: bool = False  # then its lack needs no sentence


def contents(results: Results) -> dict[str, list[Item]]:
    """By heading."""
    failures = (
        {"What is missing": [Item("failures", score_tables.failures)]}
        if "failures" in results.tables
        else {}
    )
    if "results" not in results.tables:
        return failures
    return _OF_ELECTRODES if results.command == "electrodes" else failures | _of_selection(results)


def _of_selection(results: Results) -> dict[str, list[Item]]:
    maps = [
        Item(f"{make.__name__}_{number}", partial(make, method=method), caption, number > 1)
        for number, method in enumerate(results.selecting_methods[:_MOST_MAPS], start=1)
        for make, caption in (
            (feature_figures.frequency_map, "Over all subjects, seeds and outer folds."),
            (
                feature_figures.scalp_map,
                "The mean over a channel's features. Rings mark a final choice.",
            ),
        )
    ]
    frequencies = [
        Item(
            f"frequency_by_{by}",
            partial(score_tables.frequencies, by=by),
            f"How often a feature was kept, by {by}; at most 200 rows.",
            True,
        )
        for by in ("feature", "channel", "band")
    ]
    return (_OF_COHORT if results.is_cohort else {}) | {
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
            ),
        ],
        "Held out, searched and with all features": [
            Item("scores", score_figures.scores),
            Item(
                "subject_scores",
                score_figures.subjects,
                "A point is a subject. On the line, the two are equal.",
                True,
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
            ),
        ],
        "Accuracy against subset size": [
            Item(
                "sizes",
                search_figures.sizes,
                "Faint points are subjects, or one subject's folds. A size that is picked from "
                "this figure has seen the test trials.",
            ),
        ],
        "What was kept": [
            Item(
                "kept",
                score_tables.kept,
                "From one more search on all trials, first what most folds also kept. "
                "selected.csv has every name.",
            ),
            *maps,
            *frequencies,
            Item(
                "stability",
                score_tables.stability,
                "Nogueira's index: 1 for equal subsets, 0 for random ones. Folds share trials, "
                "so new recordings would agree less.",
            ),
        ],
        "Comparing the methods": [
            Item("friedman", answer.rank_sentence),
            Item(
                "ranks",
                score_figures.ranks,
                "Two methods differ by Nemenyi's test where their bars do not overlap.",
                True,
            ),
            Item("ranks", score_tables.ranks, "", True),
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
            Item("permutations", score_tables.permutations, "", True),
        ],
        "Confusions": [
            Item(
                "confusions",
                score_figures.confusions,
                "Held-out trials of all subjects. Each row sums to 100%.",
            ),
            Item(
                "metrics",
                score_tables.metrics,
                "Precision and recall pool the held-out trials; the others are means over "
                "subjects.",
                True,
            ),
        ],
        **_LEARNED,
    }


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
        ),
    ]
}
_OF_ELECTRODES = {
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
