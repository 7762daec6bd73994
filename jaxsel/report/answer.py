"""The answer at the top of a report: its conclusions, in plain words."""

import math

import numpy as np
import pandas as pd

from jaxsel.base.checks import listed
from jaxsel.report import cohort, people
from jaxsel.report.balance import balanced_sentences, headline_notes
from jaxsel.report.bank import weight_sentences
from jaxsel.report.brain import NO_CHOICE, finds_only_artifacts, suspicion
from jaxsel.report.formatting import about, p_is
from jaxsel.report.gains import are_few
from jaxsel.report.kept import final_choices, most_kept, shares
from jaxsel.report.montage_tables import cheapest_run
from jaxsel.report.results import ResultTables
from jaxsel.report.score_tables import chance_levels, shuffled_means
from jaxsel.report.target import error_sentences
from jaxsel.report.verdicts import cohort_verdict, start_sentences, verdict, verdict_on_others
from jaxsel.stats import Undefined, by_subject, permutation_pvalue
from jaxsel.stats.runs import OVER_SPLITS, OVER_SUBJECTS, OVER_TRIALS

_MOST_NAMES = 24
_WITHIN = "within"
_TESTS = {
    _WITHIN: "With so few {noun}s, each is tested on its own splits by the corrected resampled t "
    "test, or else on its trials, and the results are pooled. They hold for these {population} "
    "only. Tests between two methods count each {noun} once, and can show only large differences.",
    OVER_SUBJECTS: "Seeds and folds are averaged first, and each {noun} counts once. Intervals "
    "and p-values are those of the t test.",
    OVER_SPLITS: "With one {noun}, splits share their training trials. Intervals and p-values are "
    "those of the corrected resampled t test.",
    OVER_TRIALS: "With one {noun} and one test set, its trials are the units. The interval is "
    "binomial, and p-values are from Fisher's exact test, which is cautious.",
}
_BY_PERSON = (
    "These scores are by trial, and each fold holds whole people out. Folds share their training "
    "trials, so intervals and p-values are those of the corrected resampled t test."
)


def selection_answer(results: ResultTables) -> list[tuple[str, str]]:
    """Return the answer's headings, each with its text. They speak of the leading method."""
    method = results.leading_method
    has_others = len(results.methods) > 1
    with_method = f" with {method}" if has_others else ""
    answer = [(f"What to keep{with_method}", what_to_keep(results, method, "below"))]
    if results.is_cohort:
        answer.append((f"What helped{with_method}?", cohort_verdict(results, method)))
        whose_score = cohort.score_sentences(results, method)
    else:
        answer.append((f"Did selection{with_method} help?", verdict(results, method)))
        whose_score = []
        if gained := start_sentences(results, method):
            answer.append(("Did the search improve on its start?", " ".join(gained)))
    measure = results.measure
    heading = f"Held-out {measure}" if results.caveats else f"{measure.capitalize()} to expect"
    answer.append((f"{heading}{with_method}", _accuracy(results, method, whose_score)))
    if by_person := people.sentences(results, method):
        answer.append(("Each person's class", " ".join(by_person)))
    if found := suspicion(results, method):
        text = "Perhaps not, as the warning above says." if found.is_leaning else found.text
        answer.append(("Is it brain activity?", text))
    if has_others:
        answer.append(("The other methods", verdict_on_others(results, method)))
    return answer


def what_to_keep(results: ResultTables, method: str, place: str) -> str:
    """Say what a method kept. `place` tells where each subject's choice is listed."""
    if finds_only_artifacts(results, method):
        return NO_CHOICE
    weights = weight_sentences(results, method)
    if method not in results.selecting_methods:
        if weights:
            return " ".join(["All electrodes.", *weights])
        return "Everything: no feature was left out."
    if results.are_unrelated:  # The sentences below would pool them.
        return _sizes_by_data_set(results, method)
    said = [
        _choice(results, method, place),
        *_worn_sentences(results, method),
        *_stability_sentences(results, method),
        *interpolation_sentences(results, method),
        *weights,
    ]
    return " ".join(said)


def _sizes_by_data_set(results: ResultTables, method: str) -> str:
    unit = results.unit_of(method)
    sizes = results.runs_of(method).groupby("subject", sort=False).n_units.mean()
    offered = results.selection_of(method).groupby("subject")[unit].nunique()
    counts = (f"{size:.0f} of {offered[name]} in {name}" for name, size in sizes.items())
    kept = listed(counts, _MOST_NAMES)
    return f"Each {results.noun} has its own {unit}s. The searches kept about {kept}."


def _choice(results: ResultTables, method: str, place: str) -> str:
    unit = results.unit_of(method)
    selected = results.selection_of(method)
    names = final_choices(selected)[unit].unique()
    n_offered = selected[unit].nunique()
    if results.has_one_choice(selected) and len(names):
        return f"{len(names)} of {n_offered} {unit}s: {listed(names, _MOST_NAMES)}."
    runs = results.runs_of(method)
    first = most_kept(shares(selected, unit), 5)
    usual = listed(f"{name} ({share:.0%})" for name, share in first.items())
    where = f", listed {place} for each {results.noun}" if len(names) else ""
    return (
        f"About {runs.n_units.mean():.0f} of {n_offered} {unit}s{where}. The searches most often "
        f"kept {usual}."
    )


def _worn_sentences(results: ResultTables, method: str) -> list[str]:
    try:
        worn = results.rows_of("worn", method)
    except Undefined:
        return []
    if (worn.n_worn > worn.n_channels).any():
        return [
            f"They lie on {about(worn.n_channels)} channels, but {about(worn.n_worn)} "
            "electrodes must be worn, because the reference, the Laplacian or the ICA uses "
            "them. worn.csv lists them."
        ]
    return [f"Only {about(worn.n_worn)} electrodes must be worn."] if len(worn) else []


def _stability_sentences(results: ResultTables, method: str) -> list[str]:
    try:
        stability = results.rows_of("stability", method).stability.mean()
    except Undefined:
        return []
    if math.isnan(stability):
        return []
    searches = results.wording.searches
    index = f"(stability {stability:z.2f} of 1)"
    # The bands that Nogueira, Sechidis and Brown take from Fleiss.
    if stability < 0.4:
        return [f"{searches} hardly agree {index}, so this is one of many possible choices."]
    return [f"{searches} {'partly' if stability < 0.75 else 'largely'} agree {index}."]


def interpolation_sentences(results: ResultTables, method: str) -> list[str]:
    """Say in whom a kept channel was interpolated from others, which the montage may lack."""
    interpolated = results.settings.get("borrowed")
    if not interpolated or method not in results.selecting_methods:
        return []
    kept = final_choices(results.selection_of(method))
    cases = []
    for channel, rows in kept.groupby("channel", sort=False):
        subjects = interpolated.get(channel, [])
        if results.are_unrelated:  # What one of them keeps says nothing of the others.
            subjects = [subject for subject in subjects if subject in set(rows.subject)]
        if subjects:
            cases.append(f"{channel} in {listed(subjects, 4)}")
    if not cases:
        return []
    return [
        f"Some kept channels were interpolated: {'; '.join(cases)}. There they hold their "
        "neighbours' signals, so the montage alone may score otherwise."
    ]


def _accuracy(results: ResultTables, method: str, whose_score: list[str]) -> str:
    row = results.summary.loc[method]
    scores = by_subject(results.runs)[method].dropna()
    trials = "held-out trials" if results.caveats else promised_trials(results)
    of_whom = f", as the mean of {len(scores)} {results.noun}s" if len(scores) > 1 else ""
    shown = results.scale.score
    interval = f" (95% interval {shown(row.held_out_low)} to {shown(row.held_out_high)})"
    if math.isnan(row.held_out_low):
        interval = ""
    said = [f"{shown(row.held_out)} on {trials}{interval}{of_whom}."]
    if results.caveats:
        said.append("The warnings above say why it may mislead.")
    said += [
        *headline_notes(results),
        *balanced_sentences(results, method),
        *whose_score,
        *(
            error_sentences(results, method)
            if results.has_target
            else _chance_sentences(results, scores)
        ),
        *shuffle_sentences(results, method),
        *new_session_sentences(results),
        f"Do not report the search score of {shown(row.search_score)}: it comes from the trials "
        "that guided the choice.",
    ]
    return " ".join(said)


def promised_trials(results: ResultTables) -> str:
    """Name the trials that the held-out score is for, such as those of a new session."""
    held_out = results.settings.get("held_out")
    if held_out == "sessions":
        return "new trials of a new session"
    if held_out == "people":
        return "new trials of a new person"
    if held_out != "trials":
        return "new trials"
    if results.settings.get("n_sessions") == 1 and len(results.subjects) == 1:
        return "new trials of the same session"
    return "new trials of the same sessions"


def new_session_sentences(results: ResultTables) -> list[str]:
    """Say how to score a new session, if there are sessions and the folds mix them."""
    settings = results.settings
    if settings.get("held_out") != "trials" or settings.get("n_sessions", 1) < 2:
        return []
    if results.command == "select":
        way = "give --group-by-session"
    else:
        way = 'set protocol = "sessions" in the study'
    return [f"A new session, such as another day, may score far less. To score one, {way}."]


def _chance_sentences(results: ResultTables, scores: pd.Series) -> list[str]:
    """Say how many of the subjects' scores are above their chance levels."""
    try:
        levels = chance_levels(results).reindex(scores.index)
    except Undefined:
        return []
    n_above = int(np.sum(scores > levels + 1e-9))
    if len(scores) > 1:
        verb = "is" if n_above == 1 else "are"
        finding = f"{n_above} of {results.wording.those_scored} {verb} above"
        number = "their number of trials"
    else:
        finding = "That is above" if n_above else "That is not above"
        number = f"this number of {results.wording.observations}"
    if results.are_unrelated:
        return [f"{finding} the chance level for {number} and their classes."]
    level = f"about {levels.median():.1%}" if levels.nunique() > 1 else f"{levels.median():.1%}"
    return [f"{finding} the chance level for {number}, {level}."]


def shuffle_sentences(results: ResultTables, method: str) -> list[str]:
    try:
        observed, shuffled = shuffled_means(results)[method]
        pvalue = permutation_pvalue(observed, shuffled)
    except (Undefined, KeyError):
        return []
    return [f"Against {len(shuffled)} shuffles of the labels, {p_is(pvalue)}."]


def tests_used(results: ResultTables) -> str:
    """Say which tests gave the intervals and p-values."""
    summary = results.summary
    if results.has_target and (summary.unit == OVER_TRIALS).all():
        return "One test set of a continuous target gives no interval, and no test."
    if results.n_people and (summary.unit == OVER_SPLITS).all():
        return _BY_PERSON
    is_within = summary.n_subjects.map(are_few) & results.may_test_within_subjects
    return " ".join(
        _TESTS[unit].format(noun=results.noun, population=results.wording.population)
        for unit in summary.unit.mask(is_within, _WITHIN).unique()
    )


def montage_answer(results: ResultTables) -> list[tuple[str, str]]:
    """Return the headings and texts of the answer of `jaxsel electrodes`."""
    run = cheapest_run(results)
    names = ", ".join(run.electrodes.split("; "))
    to_keep = f"{names}. They explain {run.explained:.0%} of the variance of all channels."
    if (n_counts := results.runs["count"].nunique()) > 1:
        to_keep = (
            f"Of the {n_counts} counts, {run['count']:.0f} has the least cost per term: {to_keep}"
        )
    to_expect = (
        "No labels were used, so that is unknown, as is whether these electrodes serve a task "
        "as well as all do. With labelled trials, jaxsel select --by channel measures both."
    )
    return [("What to keep", to_keep), ("Accuracy to expect", to_expect)]
