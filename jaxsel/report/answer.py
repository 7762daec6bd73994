"""The conclusions, in plain words."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxsel.base.checks import listed
from jaxsel.report.balance import balanced_sentences, balanced_summary
from jaxsel.report.cohort import against
from jaxsel.report.formatting import p_is
from jaxsel.report.results import Results
from jaxsel.report.score_tables import MOST_PAIRED, chance_levels, final_choices, shuffled_means
from jaxsel.results.montages import best_runs
from jaxsel.stats import Undefined, by_subject, friedman, permutation_pvalue, selection_frequency
from jaxsel.stats.base import ALPHA
from jaxsel.stats.ranks import Friedman
from jaxsel.stats.runs import OVER_SPLITS, OVER_SUBJECTS, OVER_TRIALS

_MOST_NAMES = 12
_TESTS = {
    OVER_SUBJECTS: "Seeds and folds are averaged first, and each subject counts once. Intervals "
    "and p-values are those of the t test.",
    OVER_SPLITS: "With one subject, splits share their training trials. Intervals and p-values are "
    "those of the corrected resampled t test.",
    OVER_TRIALS: "With one subject and one test set, its trials are the units. The interval is "
    "binomial, and p-values are from Fisher's exact test, which is cautious.",
}


def selection_answer(results: Results) -> list[tuple[str, str]]:
    """Headings and their text. They speak of the first method that selects."""
    method = (results.selecting_methods or results.methods)[0]
    of_method = f" with {method}" * (len(results.methods) > 1)
    heading = "Held-out accuracy" if results.caveats else "Accuracy to expect"
    parts = [
        (f"What to keep{of_method}", _what_to_keep(results, method)),
        (f"{heading}{of_method}", _accuracy(results, method)),
        (f"Did selection{of_method} help?", _verdict(results, method)),
    ]
    if results.is_cohort:
        parts[-1] = f"What helped{of_method}?", _credit(results, method)
    return parts + [("The other methods", _others(results, method))] * (len(results.methods) > 1)


def _what_to_keep(results: Results, method: str) -> str:
    if method not in results.selecting_methods:
        return "Everything: no feature was left out."
    unit, selected = results.unit_of(method), results.selection_of(method)
    names, n_offered = final_choices(selected)[unit].unique(), selected[unit].nunique()
    is_one = selected.subject.nunique() == 1 or results.settings.get("subject_folds")
    if is_one and len(names):
        text = f"{len(names)} of {n_offered} {unit}s: {listed(names, _MOST_NAMES)}."
    else:
        frequency = selection_frequency(selected, unit).iloc[:, 0]
        first = frequency.sort_values(ascending=False, kind="stable")[:5]
        size = results.runs.n_units[results.runs.method == method].mean()
        shares = listed(f"{name} ({share:.0%})" for name, share in first.items())
        where = ", listed below for each subject" * bool(len(names))
        text = (
            f"About {size:.0f} of {n_offered} {unit}s{where}. The searches most often kept "
            f"{shares}."
        )
    with suppress(Undefined):
        table = results.table("worn", "")
        worn = table[table.method == method]
        if (worn.n_worn > worn.n_channels).any():
            text += (
                f" They lie on {_about(worn.n_channels)} channels, but {_about(worn.n_worn)} "
                "electrodes must be worn, because the reference, the Laplacian or the ICA uses "
                "them. worn.csv lists them."
            )
        elif len(worn):
            text += f" Only {_about(worn.n_worn)} electrodes must be worn."
    with suppress(Undefined):
        table = results.table("stability", "")
        if not math.isnan(value := table.stability[table.method == method].mean()):
            # The bands that Nogueira, Sechidis and Brown take from Fleiss.
            word = "hardly" if value < 0.4 else "partly" if value < 0.75 else "largely"
            whose = "The folds' searches" if results.is_cohort else "A subject's repeated searches"
            text += f" {whose} {word} agree (stability {value:z.2f} of 1)"
            text += ", so this is one of many possible choices." if value < 0.4 else "."
    return text


def _about(counts: pd.Series) -> str:
    return f"{'about ' * (counts.nunique() > 1)}{counts.mean():.0f}"


def _accuracy(results: Results, method: str) -> str:
    row, scores = results.summary.loc[method], by_subject(results.runs)[method].dropna()
    trials = "held-out" if results.caveats else "new"
    text = (
        f"{row.held_out:.1%} on {trials} trials (95% interval {row.held_out_low:.1%} to "
        f"{row.held_out_high:.1%})"
    )
    text += f", as the mean of {len(scores)} subjects." if len(scores) > 1 else "."
    text += " The warnings above say why it may mislead." * bool(results.caveats)
    text += f" {balanced}" if (balanced := balanced_sentences(results, method)) else ""
    if results.is_cohort:
        runs = results.runs[results.runs.method == method]
        text += (
            " Each was new to the search and to the cohort's model, and gave "
            f"{_about(runs.n_train)} labelled trials to calibrate it. Without their labels the "
            f"accuracy is {by_subject(runs, 'uncalibrated')[method].mean():.1%}."
        )
    with suppress(Undefined):
        levels = chance_levels(results).reindex(scores.index)
        n_above = int(np.sum(scores > levels + 1e-9))
        if len(scores) > 1:
            text += (
                f" {n_above} of {'the subjects' if results.is_cohort else 'them'} "
                f"{'is' if n_above == 1 else 'are'} above the chance level for their number of "
                "trials"
            )
        else:
            text += (
                f" That is {'' if n_above else 'not '}above the chance level for this number of "
                "trials"
            )
        text += f", {'about ' * (levels.nunique() > 1)}{levels.median():.1%}."
    with suppress(Undefined, KeyError):
        observed, shuffled = shuffled_means(results)[method]
        pvalue = permutation_pvalue(observed, shuffled)
        text += f" Against {len(shuffled)} shuffles of the labels, {p_is(pvalue)}."
        if balanced:
            observed, shuffled = shuffled_means(results, "balanced_accuracy")[method]
            text += f" For balanced accuracy, {p_is(permutation_pvalue(observed, shuffled))}."
    return (
        f"{text} Do not report the search score of {row.search_score:.1%}: it comes from the "
        "trials that guided the choice."
    )


def outcome(row: Any) -> str:
    """Of a row of the summary."""
    if not row.gain_p < ALPHA:
        return "cannot be told from using everything"
    return "helped" if row.gain > 0 else "hurt"


def _verdict(results: Results, method: str) -> str:
    balanced = balanced_summary(results, method)
    row = results.summary.loc[method] if balanced is None else balanced
    if math.isnan(row.gain):
        return "That cannot be told: the classifier gave no result with all features."
    start = "It" if balanced is None else "By balanced accuracy, it"
    text = (
        f"{start} {outcome(row)}: {row.held_out:.1%} against {row.baseline:.1%} with all features"
    )
    if math.isnan(row.gain_p):
        return f"{text}. The difference is the same everywhere, so no test can be made."
    span = f"95% interval {100 * row.gain_low:+z.1f} to {100 * row.gain_high:+z.1f}; "
    corrected = f", corrected for {len(results.methods)} methods" * (len(results.methods) > 1)
    return (
        f"{text}, a difference of {100 * row.gain:+z.1f} points "
        f"({span * (not math.isnan(row.gain_low))}{p_is(row.gain_p)}{corrected})."
    )


def _credit(results: Results, method: str) -> str:
    """Each step of a cohort's selection, against the same without it."""
    runs = results.runs[results.runs.method == method]
    steps = (
        ("Against all features on a subject's own trials, the result", "held_out", "baseline"),
        ("With all features, the cohort's model", "cohort_all", "baseline"),
        ("Against all features with that model, the subset", "held_out", "cohort_all"),
        ("Against recursive elimination, the search", "held_out", "elimination"),
    )
    return " ".join(f"{step} {_change(against(runs, *pair))}." for step, *pair in steps)


def _change(test: pd.Series) -> str:
    if not round(test.difference, 9) and math.isnan(test.p):
        return "scores the same"
    verb = "gains" if test.difference >= 0 else "loses"
    text = f"{verb} {abs(100 * test.difference):.1f} points"
    if math.isnan(test.p):
        return text
    return f"{text}{', which may be chance' * bool(test.p >= ALPHA)} ({p_is(test.p)})"


def _others(results: Results, method: str) -> str:
    summary = results.summary
    by_outcome: dict[str, list[str]] = {}
    for name, row in summary.drop(method).iterrows():
        by_outcome.setdefault(outcome(row), []).append(f"{name} ({row.held_out:.1%})")
    said = [
        f"Selection {result} with {'; '.join(names[:MOST_PAIRED])}"
        + (f" and {len(names) - MOST_PAIRED} more." if len(names) > MOST_PAIRED else ".")
        for result, names in by_outcome.items()
    ]
    said.append(
        f"The highest mean is that of {summary.held_out.idxmax()}, but a method that is picked by "
        "its held-out score will score less on new trials."
    )
    with suppress(Undefined):
        test = friedman(by_subject(results.runs))
        # With few subjects, the F form alone is too quick to find a difference.
        pvalue = max(test.pvalue, test.iman_davenport_pvalue)
        finding = "differ" if pvalue < ALPHA else "cannot be told apart"
        said.append(f"By their ranks, the methods {finding} ({p_is(pvalue)}).")
    return " ".join(said)


def tests_used(results: Results) -> str:
    return " ".join(_TESTS[unit] for unit in results.summary.unit.unique())


def rank_sentence(results: Results) -> str:
    scores = by_subject(results.runs)
    test = friedman(scores)
    lacking = f" {len(scores) - test.n} subjects lack a method, and are left out."
    return friedman_sentence(test) + lacking * (test.n < len(scores))


def friedman_sentence(test: Friedman) -> str:
    df = len(test.ranks) - 1
    corrected = (
        f"The order is the same every time ({p_is(test.iman_davenport_pvalue)})."
        if math.isinf(test.iman_davenport)
        else f"Iman and Davenport's F({df}, {df * (test.n - 1)}) = {test.iman_davenport:.2f}, "
        f"{p_is(test.iman_davenport_pvalue)}."
    )
    return f"Friedman's χ²({df}) = {test.statistic:.2f}, {p_is(test.pvalue)}. {corrected}"


def montage_answer(results: Results) -> list[tuple[str, str]]:
    best = best_runs(results.runs)
    best = best[best.features == best.features.iloc[0]]
    run = best.loc[best.cost_per_term.idxmin()]
    among = f"Of the {len(best)} counts, {run['count']:.0f} has the least cost per term: "
    return [
        (
            "What to keep",
            f"{among * (len(best) > 1)}{run.electrodes.replace('; ', ', ')}. They explain "
            f"{run.explained:.0%} of the variance of all channels.",
        ),
        (
            "Accuracy to expect",
            "No labels were used, so that cannot be told, nor whether these electrodes serve a "
            "task "
            "as well as all do. With labelled trials, jaxsel select --by channel measures both.",
        ),
    ]
