"""The conclusions, in plain words."""

import math
from contextlib import suppress

import numpy as np
import pandas as pd

from jaxsel.base.checks import listed
from jaxsel.report import people
from jaxsel.report.balance import balanced_sentences, headline_notes
from jaxsel.report.bank import favoured
from jaxsel.report.brain import suspicion
from jaxsel.report.cohort import labelled_trials, whose_score
from jaxsel.report.formatting import p_is
from jaxsel.report.gains import are_few
from jaxsel.report.montage_tables import cheapest_run
from jaxsel.report.promise import borrowed_channels, scope, way_to_a_new_session
from jaxsel.report.results import ResultTables
from jaxsel.report.score_tables import chance_levels, final_choices, shuffled_means
from jaxsel.report.shares import shares
from jaxsel.report.verdicts import credit, others, verdict
from jaxsel.stats import Undefined, by_subject, friedman, permutation_pvalue
from jaxsel.stats.ranks import Friedman
from jaxsel.stats.runs import OVER_SPLITS, OVER_SUBJECTS, OVER_TRIALS

_MOST_NAMES = 24
_WITHIN = "within"
_TESTS = {
    _WITHIN: "With so few {noun}s, each is tested on its own splits by the corrected resampled t "
    "test, or else on its trials, and the results are pooled. They hold for these {kind} only. "
    "Tests between two methods count each {noun} once, and can show only large differences.",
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
    """Headings and their text. They speak of the first method that selects."""
    method, has_others = results.leading_method, len(results.methods) > 1
    of_method = f" with {method}" * has_others
    measure = results.measure
    heading = f"Held-out {measure}" if results.caveats else f"{measure.capitalize()} to expect"
    parts = [
        (f"What to keep{of_method}", what_to_keep(results, method, "below")),
        (f"What helped{of_method}?", credit(results, method))
        if results.is_cohort
        else (f"Did selection{of_method} help?", verdict(results, method)),
        (f"{heading}{of_method}", _accuracy(results, method)),
    ]
    if by_person := people.sentences(results, method):
        parts.append(("Each person's class", " ".join(by_person)))
    if found := suspicion(results, method):
        sign = "Perhaps not, as the warning above says." if found.is_leaning else found.text
        parts.append(("Is it brain activity?", sign))
    if has_others:
        parts.append(("The other methods", others(results, method)))
    return parts


def what_to_keep(results: ResultTables, method: str, place: str) -> str:
    if method not in results.selecting_methods:
        weights = favoured(results, method)
        return f"All electrodes. {weights}" if weights else "Everything: no feature was left out."
    unit, selected = results.unit_of(method), results.selection_of(method)
    names, n_offered = final_choices(selected)[unit].unique(), selected[unit].nunique()
    is_one = selected.subject.nunique() == 1 or results.settings.get("subject_folds")
    if is_one and len(names):
        text = f"{len(names)} of {n_offered} {unit}s: {listed(names, _MOST_NAMES)}."
    elif results.are_unrelated:
        runs = results.runs[results.runs.method == method]
        sizes = runs.groupby("subject", sort=False).n_units.mean()
        offered = selected.groupby("subject")[unit].nunique()
        counts = (f"{size:.0f} of {offered[name]} in {name}" for name, size in sizes.items())
        kept = listed(counts, _MOST_NAMES)
        return f"Each {results.noun} has its own {unit}s. The searches kept about {kept}."
    else:
        first = shares(selected, unit).sort_values(ascending=False, kind="stable")[:5]
        size = results.runs.n_units[results.runs.method == method].mean()
        usual = listed(f"{name} ({share:.0%})" for name, share in first.items())
        where = f", listed {place} for each {results.noun}" * bool(len(names))
        text = (
            f"About {size:.0f} of {n_offered} {unit}s{where}. The searches most often kept {usual}."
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
            is_pooled = results.is_cohort or results.n_people
            whose = "The folds' searches" if is_pooled else f"A {results.noun}'s repeated searches"
            text += f" {whose} {word} agree (stability {value:z.2f} of 1)"
            text += ", so this is one of many possible choices." if value < 0.4 else "."
    return " ".join([text, *borrowed_channels(results, method), favoured(results, method)]).strip()


def _about(counts: pd.Series) -> str:
    return f"{'about ' * (counts.nunique() > 1)}{counts.mean():.0f}"


def _accuracy(results: ResultTables, method: str) -> str:
    row, scores = results.summary.loc[method], by_subject(results.runs)[method].dropna()
    trials = "held-out trials" if results.caveats else scope(results)
    text = (
        f"{row.held_out:.1%} on {trials} (95% interval {row.held_out_low:.1%} to "
        f"{row.held_out_high:.1%})"
    )
    text += f", as the mean of {len(scores)} {results.noun}s." if len(scores) > 1 else "."
    text += " The warnings above say why it may mislead." * bool(results.caveats)
    text = " ".join(
        filter(None, [text, *headline_notes(results), balanced_sentences(results, method)])
    )
    if results.is_cohort:
        runs = results.runs[results.runs.method == method]
        text += (
            " Each was new to the search and to the cohort's model, so this is the score of "
            f"{whose_score(runs)}."
        )
        if labelled_trials(runs).any():
            without = by_subject(runs, "uncalibrated")[method].mean()
            text += f" Without labels it is {without:.1%}."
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
                f"{'people' if results.n_people else 'trials'}"
            )
        usual = f", {'about ' * (levels.nunique() > 1)}{levels.median():.1%}."
        text += " and their classes." if results.are_unrelated else usual
    text = " ".join([text, *shuffle_sentences(results, method), *way_to_a_new_session(results)])
    return (
        f"{text} Do not report the search score of {row.search_score:.1%}: it comes from the "
        "trials that guided the choice."
    )


def shuffle_sentences(results: ResultTables, method: str) -> list[str]:
    said = []
    with suppress(Undefined, KeyError):
        observed, shuffled = shuffled_means(results)[method]
        pvalue = permutation_pvalue(observed, shuffled)
        said.append(f"Against {len(shuffled)} shuffles of the labels, {p_is(pvalue)}.")
    return said


def tests_used(results: ResultTables) -> str:
    summary = results.summary
    if results.n_people and (summary.unit == OVER_SPLITS).all():
        return _BY_PERSON
    is_within = summary.n_subjects.map(are_few) & (not results.is_cohort)
    return " ".join(
        _TESTS[unit].format(noun=results.noun, kind=results.kind)
        for unit in summary.unit.mask(is_within, _WITHIN).unique()
    )


def rank_sentence(results: ResultTables) -> str:
    scores = by_subject(results.runs)
    test = friedman(scores)
    lacking = f" {len(scores) - test.n} {results.noun}s lack a method, and are left out."
    return friedman_sentence(test) + lacking * (test.n < len(scores))


def friedman_sentence(test: Friedman) -> str:
    df = test.df
    corrected = (
        f"The order is the same every time ({p_is(test.iman_davenport_pvalue)})."
        if math.isinf(test.iman_davenport)
        else f"Iman and Davenport's F({df}, {df * (test.n - 1)}) = {test.iman_davenport:.2f}, "
        f"{p_is(test.iman_davenport_pvalue)}."
    )
    return f"Friedman's χ²({df}) = {test.statistic:.2f}, {p_is(test.pvalue)}. {corrected}"


def montage_answer(results: ResultTables) -> list[tuple[str, str]]:
    run, n_counts = cheapest_run(results), results.runs["count"].nunique()
    among = f"Of the {n_counts} counts, {run['count']:.0f} has the least cost per term: "
    return [
        (
            "What to keep",
            f"{among * (n_counts > 1)}{run.electrodes.replace('; ', ', ')}. They explain "
            f"{run.explained:.0%} of the variance of all channels.",
        ),
        (
            "Accuracy to expect",
            "No labels were used, so that is unknown, as is whether these electrodes serve a task "
            "as well as all do. With labelled trials, jaxsel select --by channel measures both.",
        ),
    ]
