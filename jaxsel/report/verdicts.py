"""Whether selection helped, in words and as a figure."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxsel.report.formatting import Scale, p_is
from jaxsel.report.gains import are_few, evidence
from jaxsel.report.results import ResultTables
from jaxsel.report.rivals import MOST_PAIRED
from jaxsel.report.style import BLUE, new_figure, plain
from jaxsel.stats import Undefined, by_subject, friedman
from jaxsel.stats.base import ALPHA

_MOST_ROWS = 8


class _Step(NamedTuple):
    """A step of a selection, and the same without it."""

    name: str
    control_name: str
    column: str
    control_column: str


_SEARCH = _Step("The search", "its start", "held_out", "start")
_COHORT_SEARCH = _Step("The search", "recursive elimination", "held_out", "elimination")
_COHORT_STEPS = (
    _Step("The result", "all features on a subject's own trials", "held_out", "baseline"),
    _Step("The cohort's model alone", "a subject's own model", "cohort_all", "baseline"),
    _Step("The subset", "all features with the cohort's model", "held_out", "cohort_all"),
    _COHORT_SEARCH,
)


def outcome(row: pd.Series, has_target: bool = False) -> str:
    """Say whether a row of the summary shows that selection helped, hurt or did neither."""
    if not row.gain_p < ALPHA:
        return f"did not measurably change {'R²' if has_target else 'accuracy'}"
    return "helped" if row.gain > 0 else "hurt"


def verdict(results: ResultTables, method: str) -> str:
    """Say whether a method's subset scored better than all features."""
    row = results.summary.loc[method]
    if math.isnan(row.gain):
        return "That is unknown, because the classifier gave no result with all features."
    start = "By balanced accuracy, selection" if results.is_balanced else "Selection"
    scale = results.scale
    scores = f"{scale.score(row.held_out)} against {scale.score(row.baseline)} with all features"
    if math.isnan(row.gain_p):
        return f"{start} scored {scores}. {_why_untested(results)}, so no test can be made."
    n_methods = len(results.methods)
    correction = f", corrected for {n_methods} methods" if n_methods > 1 else ""
    said = [
        f"{start} {outcome(row, results.has_target)}: {scores}, a difference of "
        f"{scale.with_unit(scale.signed(row.gain))}{evidence(row, scale, correction)}."
    ]
    if are_few(row.n_subjects):
        said.append(
            f"{row.n_subjects} {results.noun}s are too few to say what holds for other "
            f"{results.wording.population}, so this test is on their own trials."
        )
    return " ".join(said)


def _why_untested(results: ResultTables) -> str:
    has_one_test = results.has_target and results.runs.split.nunique() == 1
    return "There is only one test set" if has_one_test else "The difference never varies"


def cohort_verdict(results: ResultTables, method: str) -> str:
    """Say what each step of a cohort's selection gained."""
    said = [_gain_sentence(*pair, results.scale) for pair in _cohort_gains(results, method).items()]
    if are_few(count := results.summary.n_subjects[method]):
        said.append(
            f"{count} subjects are too few for these tests to show any but a very large difference."
        )
    return " ".join(said)


def start_sentences(results: ResultTables, method: str) -> list[str]:
    """Say what the search gained over the subset that it began with, if that was scored."""
    step, row = _gain_over_start(results, method)
    return [] if math.isnan(row.gain) else [_gain_sentence(step, row, results.scale)]


def _gain_over_start(results: ResultTables, method: str) -> tuple[_Step, pd.Series]:
    step, runs = _COHORT_SEARCH if results.is_cohort else _SEARCH, results.runs_of(method)
    if step.control_column not in runs:
        runs = runs.assign(**{step.control_column: math.nan})
    return step, results.gain(runs, step.column, step.control_column)


def _gain_sentence(step: _Step, row: pd.Series, scale: Scale) -> str:
    if not round(row.gain, 9) and math.isnan(row.gain_p):
        return f"{step.name} scores the same as {step.control_name}."
    doubt = ", which may be chance" if row.gain_p >= ALPHA else ""
    size = scale.with_unit(scale.signed(row.gain)[1:])
    return (
        f"{step.name} {'gains' if row.gain >= 0 else 'loses'} {size} against "
        f"{step.control_name}{doubt}{evidence(row, scale)}."
    )


def _cohort_gains(results: ResultTables, method: str) -> dict[_Step, pd.Series]:
    """Return the gain of each step that has one. Without an honest split there is no baseline."""
    runs = results.runs_of(method)
    rows = {step: results.gain(runs, step.column, step.control_column) for step in _COHORT_STEPS}
    return {step: row for step, row in rows.items() if not math.isnan(row.gain)}


def verdict_on_others(results: ResultTables, method: str) -> str:
    """Say how the methods other than this one fared, and whether their ranks differ."""
    summary = results.summary
    by_outcome: dict[str, list[str]] = {}
    for name, row in summary.drop(method).iterrows():
        by_outcome.setdefault(outcome(row, results.has_target), []).append(
            f"{name} ({results.scale.score(row.held_out)})"
        )
    said = [
        f"{results.wording.approach} {result} with {'; '.join(names[:MOST_PAIRED])}"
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
        if pvalue >= ALPHA and are_few(test.n):
            said.append(f"{test.n} {results.noun}s are too few to rank the methods.")
        else:
            finding = "differ" if pvalue < ALPHA else "do not measurably differ"
            said.append(f"By their ranks, the methods {finding} ({p_is(pvalue)}).")
    return " ".join(said)


def gain(results: ResultTables) -> Figure:
    """Draw gains with their intervals: of each method over all features, or of each step of one.

    Args:
        results: What `jaxsel.report.load` returned.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.gain(jaxsel.report.load("out"))
        >>> figure.axes[0].get_xlabel()
        'Gain in held-out accuracy (points), with 95% interval'
    """
    rows = _gains(results)
    if rows.gain.isna().all():
        raise Undefined("the classifier gave no result with all features")
    figure, (axes,) = new_figure(0.8 + 0.55 * len(rows), 4.8)
    axes.axvline(0, color="0.6", linewidth=1, zorder=0)
    places, scale = np.arange(len(rows)), results.scale
    axes.hlines(
        places,
        scale.factor * rows.gain_low,
        scale.factor * rows.gain_high,
        color=BLUE,
        linewidth=2.5,
    )
    axes.plot(scale.factor * rows.gain, places, "o", color=BLUE, ms=8)
    for place, (name, row) in enumerate(rows.iterrows()):
        size = "no result" if math.isnan(row.gain) else scale.signed(row.gain)
        label = f"{plain(name, 62)}: {size}"
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        frame = axes.get_yaxis_transform()
        axes.text(0, place - 0.24, label, transform=frame, size=9, bbox=backing)
    axes.set(yticks=[], ylim=(len(rows) - 0.6, -0.6))
    axes.spines["left"].set_visible(False)
    heading = scale.heading(f"Gain in held-out {results.measure}", is_difference=True)
    axes.set_xlabel(f"{heading}, with 95% interval", size=9)
    return figure


def _gains(results: ResultTables) -> pd.DataFrame:
    """Return the rows of the figure of gains, under their labels."""
    method = results.leading_method
    if results.is_cohort:
        steps = _cohort_gains(results, method)
        names = [f"{step.name}, against {step.control_name}" for step in steps]
        return pd.DataFrame(steps.values(), names, results.summary.columns)
    summary = results.summary
    shown = summary.loc[list(dict.fromkeys([method, *results.methods]))[:_MOST_ROWS]]
    names = shown.index if len(shown) > 1 else ["The subset"]
    rows = shown.set_axis([f"{name}, against all features" for name in names])
    step, of_search = _gain_over_start(results, method)
    if len(shown) == 1 and not math.isnan(of_search.gain):
        rows.loc[f"{step.name}, against {step.control_name}"] = of_search
    return rows
