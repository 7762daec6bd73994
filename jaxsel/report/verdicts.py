"""Whether selection helped, in words and as a figure."""

import math
from contextlib import suppress

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxsel.report.formatting import p_is
from jaxsel.report.gains import are_few, evidence, points
from jaxsel.report.results import ResultTables
from jaxsel.report.score_tables import MOST_PAIRED
from jaxsel.report.style import BLUE, new_figure, plain
from jaxsel.stats import Undefined, by_subject, friedman
from jaxsel.stats.base import ALPHA

_MOST_ROWS = 8
# Each step of a cohort's selection against the same without it: the words, and the two columns.
_STEPS = (
    ("The result", "all features on a subject's own trials", "held_out", "baseline"),
    ("The cohort's model alone", "a subject's own model", "cohort_all", "baseline"),
    ("The subset", "all features with the cohort's model", "held_out", "cohort_all"),
    ("The search", "recursive elimination", "held_out", "elimination"),
)


def outcome(row: pd.Series) -> str:
    """Of a row of the summary."""
    if not row.gain_p < ALPHA:
        return "did not measurably change accuracy"
    return "helped" if row.gain > 0 else "hurt"


def verdict(results: ResultTables, method: str) -> str:
    row = results.summary.loc[method]
    if math.isnan(row.gain):
        return "That is unknown, because the classifier gave no result with all features."
    start = "By balanced accuracy, selection" if results.is_balanced else "Selection"
    scores = f"{row.held_out:.1%} against {row.baseline:.1%} with all features"
    if math.isnan(row.gain_p):
        return f"{start} scored {scores}. The difference never varies, so no test can be made."
    corrected = f", corrected for {len(results.methods)} methods" * (len(results.methods) > 1)
    return (
        f"{start} {outcome(row)}: {scores}, a difference of {points(row.gain)} points"
        f"{evidence(row, corrected)}."
    ) + (
        f" {row.n_subjects} {results.noun}s are too few to say what holds for other "
        f"{results.kind}, so this test is on their own trials."
    ) * are_few(row.n_subjects)


def credit(results: ResultTables, method: str) -> str:
    said = []
    for step, other, *columns in _STEPS:
        row = results.gain(method, *columns)
        if math.isnan(row.gain):  # Subjects without an honest split have no baseline.
            continue
        if not round(row.gain, 9) and math.isnan(row.gain_p):
            said.append(f"{step} scores the same as {other}.")
            continue
        doubt = ", which may be chance" * bool(row.gain_p >= ALPHA)
        said.append(
            f"{step} {'gains' if row.gain >= 0 else 'loses'} {abs(100 * row.gain):.1f} points "
            f"against {other}{doubt}{evidence(row)}."
        )
    count = results.summary.n_subjects[method]
    few = f"{count} subjects are too few for these tests to show any but a very large difference."
    return " ".join(said + [few] * are_few(count))


def others(results: ResultTables, method: str) -> str:
    summary = results.summary
    by_outcome: dict[str, list[str]] = {}
    for name, row in summary.drop(method).iterrows():
        by_outcome.setdefault(outcome(row), []).append(f"{name} ({row.held_out:.1%})")
    subject = "The cohort's model and subset" if results.is_cohort else "Selection"
    said = [
        f"{subject} {result} with {'; '.join(names[:MOST_PAIRED])}"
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
    """Draw the gain over all features with its interval: of each method, or of a cohort's steps.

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
    places = np.arange(len(rows))
    axes.hlines(places, 100 * rows.gain_low, 100 * rows.gain_high, color=BLUE, linewidth=2.5)
    axes.plot(100 * rows.gain, places, "o", color=BLUE, ms=8)
    for place, (name, row) in enumerate(rows.iterrows()):
        label = f"{plain(name, 62)}: {'no result' if math.isnan(row.gain) else points(row.gain)}"
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        frame = axes.get_yaxis_transform()
        axes.text(0, place - 0.24, label, transform=frame, size=9, bbox=backing)
    axes.set(yticks=[], ylim=(len(rows) - 0.6, -0.6))
    axes.spines["left"].set_visible(False)
    axes.set_xlabel(f"Gain in held-out {results.measure} (points), with 95% interval", size=9)
    return figure


def _gains(results: ResultTables) -> pd.DataFrame:
    method = results.leading_method
    if results.is_cohort:
        steps = {f"{a}, against {b}": results.gain(method, *pair) for a, b, *pair in _STEPS}
        return pd.DataFrame(steps.values(), list(steps)).dropna(subset="gain")
    summary = results.summary
    shown = summary.loc[list(dict.fromkeys([method, *results.methods]))[:_MOST_ROWS]]
    names = shown.index if len(shown) > 1 else ["The subset"]
    return shown.set_axis([f"{name}, against all features" for name in names])
