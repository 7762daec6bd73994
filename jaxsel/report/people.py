"""The scores by person, where each person has one class."""

import numpy as np
import pandas as pd
import scipy

from jaxsel.data.sources.spellings import names_controls
from jaxsel.report.balance import against_guessing
from jaxsel.report.formatting import p_is
from jaxsel.report.results import ResultTables
from jaxsel.stats.balance import balanced_pvalue
from jaxsel.stats.base import ALPHA


def sentences(results: ResultTables, method: str) -> list[str]:
    """Return the scores by person and by trial, with their tests, if the study has such people."""
    if "people" not in results.tables or (rows := results.rows_of("people", method)).empty:
        return []
    if len(results.subjects) > 1:  # Each data set has its own people and classes.
        return [
            f"In {name}: {' '.join(said)}"
            for name, own in results.per_subject.items()
            if (said := sentences(own, method))
        ]
    people = _by_person(rows)
    n_people = len(people)
    n_right = round(people.is_right.sum())
    low, high = scipy.stats.binomtest(n_right, n_people).proportion_ci(1 - ALPHA)
    counts = pd.crosstab(rows.true, rows.predicted).reindex(columns=sorted(set(rows.true)))
    pvalue = balanced_pvalue(
        np.round(counts.fillna(0).to_numpy() * n_people / len(rows)).astype(int)
    )
    trials = rows.groupby("true")[["right", "trials"]].sum()
    by_person = (
        f"By person, each by the votes of their trials: {people.is_right.mean():.1%} of {n_people} "
        f"are classified rightly (95% interval {low:.1%} to {high:.1%}), which is "
        f"{against_guessing(pvalue)}. "
        f"{_rates(people.groupby('true').is_right.mean())}. All features classify "
        f"{people.baseline_is_right.mean():.1%} rightly (McNemar's {p_is(_mcnemar(people))})."
    )
    by_trial = (
        f"By trial or window, {trials.right.sum() / trials.trials.sum():.1%} are right. "
        f"{_rates(trials.right / trials.trials)}."
    )
    return [by_person, by_trial] if rows.trials.max() > 1 else [by_person]


def table(results: ResultTables) -> pd.DataFrame:
    """Return a row for each person, by the leading method."""
    people = _by_person(results.rows_of("people", results.leading_method))
    return pd.DataFrame(
        {
            **({"Data set": people.subject} if len(results.subjects) > 1 else {}),
            "Person": people.person,
            "Class": people.true,
            "Classified rightly (% of seeds)": 100 * people.is_right,
            "Trials right (%)": 100 * people.share_right,
        }
    )


def _by_person(rows: pd.DataFrame) -> pd.DataFrame:
    """Average over the seeds, so that each person counts once."""
    scores = rows.assign(
        is_right=rows.predicted == rows.true,
        baseline_is_right=rows.baseline == rows.true,
        share_right=rows.right / rows.trials,
    )
    columns = ["is_right", "baseline_is_right", "share_right"]
    return scores.groupby(["subject", "person", "true"])[columns].mean().reset_index()


def _rates(recalls: pd.Series) -> str:
    """Report the sensitivity for each class, or of two classes sensitivity and specificity.

    Of two, the negative class is that of the controls, or else the first.
    """
    if len(recalls) != 2:
        return "Sensitivity is " + ", ".join(
            f"{share:.1%} for {name}" for name, share in recalls.items()
        )
    negative, positive = sorted(recalls.index, key=lambda name: not names_controls(name))
    return (
        f"Sensitivity ({positive}) is {recalls[positive]:.1%}, and specificity ({negative}) "
        f"{recalls[negative]:.1%}"
    )


def _mcnemar(people: pd.DataFrame) -> float:
    """Return the p value of McNemar's exact test of the subset against all features."""
    gains = people.is_right - people.baseline_is_right
    n_better = int(np.sum(gains > 0))
    n_worse = int(np.sum(gains < 0))
    return scipy.stats.binomtest(n_better, n_better + n_worse).pvalue if gains.any() else 1.0
