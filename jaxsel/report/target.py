"""What a report says and shows of a continuous target."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsel.report.formatting import DIGITS, intervals
from jaxsel.report.results import ResultTables
from jaxsel.report.score_tables import mean_size
from jaxsel.report.style import BLUE, add_legend, new_figure, plain
from jaxsel.stats import by_subject

_MOST_PANELS = 12
_MOST_POINTS = 1500  # in a panel
# A target is drawn as a line if it correlates so much with its next value.
_SMOOTH = 0.5
_SCORES = {
    "held_out": "Held-out R²",
    "correlation": "Correlation",
    "rmse": "RMSE",
    "baseline": "R², all features",
    "search_score": "Search score (optimistic)",
}


def error_sentences(results: ResultTables, method: str) -> list[str]:
    """Give the correlation and the error, and say so if the mean would predict as well."""
    means = results.runs_of(method).groupby("subject")[["held_out", "correlation", "rmse"]].mean()
    r2, correlation, rmse = means.mean()
    said = []
    if not results.are_unrelated:
        correlates = (
            "" if np.isnan(correlation) else f"correlate with it by {correlation:z.2f}, and "
        )
        said.append(
            f"The target is {results.settings['target']}. The held-out predictions {correlates}"
            f"miss it by {rmse:.3g} (root mean square)."
        )
    if len(means) == 1 and r2 <= 0:
        said.append("An R² of 0 or less is no better than always predicting the mean.")
    elif n_poor := int(np.sum(means.held_out <= 0)):
        said.append(
            f"For {n_poor} of the {len(means)} {results.noun}s, R² is 0 or less: no better than "
            "always predicting their mean."
        )
    return said


def predictions(results: ResultTables, method: str | None = None) -> Figure:
    """Draw a continuous target's held-out predictions against the truth, over the trials and one
    against the other. It shows the first seed of up to 12 subjects.

    Args:
        results: What `jaxsel.report.load` returned.
        method: By default the first that selects.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import jaxsel
        >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=[*"abc"])
        >>> table.assign(speed=table.a + table.b).to_csv("speed.csv", index=False)
        >>> study = {"data": "speed.csv", "input": {"target": "speed"}, "optimizers": ["k-best"]}
        >>> _ = jaxsel.run_sweep(study, "speed")
        >>> jaxsel.report.figures.predictions(jaxsel.report.load("speed")).axes[0].get_xlabel()
        'Trial, in the order of recording'
    """
    rows = results.rows_of("predictions", results.method_named(method or results.leading_method))
    subjects = list(rows.groupby("subject", sort=False))
    shown = subjects[:_MOST_PANELS]
    height = 0.9 + 1.7 * len(shown)
    figure, panels = new_figure(height, nrows=len(shown), ncols=2, width_ratios=(4, 1))
    for (name, own), course, scatter in zip(shown, panels[::2], panels[1::2], strict=True):
        first = own[own.seed == own.seed.iloc[0]].sort_values("trial")
        _draw(course, scatter, first[:: -(-len(first) // _MOST_POINTS)])
        course.set_title(plain(name, 60), size=10, loc="left")
        course.set_ylabel(plain(results.settings["target"], 20), size=9)
    panels[-2].set_xlabel("Trial, in the order of recording", size=9)
    panels[-1].set_xlabel("Truth", size=9)
    if len(shown) < len(subjects):
        figure.suptitle(f"The first {len(shown)} of {len(subjects)} {results.noun}s", size=10)
    add_legend(figure)
    return figure


def _draw(course: Axes, scatter: Axes, rows: pd.DataFrame) -> None:
    is_smooth = len(rows) > 2 and rows.true.nunique() > 1 and rows.true.autocorr() > _SMOOTH
    look = {"linewidth": 1} if is_smooth else {"linestyle": "", "marker": ".", "ms": 3}
    course.plot(rows.trial, rows.predicted, color=BLUE, label="Held-out prediction", **look)
    course.plot(rows.trial, rows.true, color="black", label="Truth", **look)
    low, high = rows.true.min(), rows.true.max()
    scatter.plot([low, high], [low, high], color="0.6", linewidth=1)
    scatter.plot(rows.true, rows.predicted, ".", color=BLUE, ms=2, alpha=0.5)
    scatter.set_ylabel("Prediction", size=9)
    for axes in (course, scatter):
        axes.tick_params(labelsize=8)
        # A few wild predictions would flatten all others.
        bottom, top = axes.get_ylim()
        reach = (high - low) or np.inf
        axes.set_ylim(max(bottom, low - reach), min(top, high + reach))


def methods(results: ResultTables) -> pd.DataFrame:
    """Return each method's mean scores, with the intervals of its R² and of its gain."""
    summary = results.summary
    table = pd.DataFrame(
        {heading: by_subject(results.runs, name).mean() for name, heading in _SCORES.items()}
    )
    table.insert(1, "95% interval", intervals(summary.held_out_low, summary.held_out_high, 1))
    table["Gain"] = summary.gain
    table["Gain, 95% interval"] = intervals(summary.gain_low, summary.gain_high, 1)
    table = table.assign(p=summary.gain_p, **mean_size(results))
    return table.drop(columns=["RMSE"] if results.are_unrelated else []).reset_index(names="Method")


def subjects(results: ResultTables) -> pd.DataFrame:
    """Return the mean scores of each subject with each method."""
    means = results.runs.groupby(["subject", "method"], sort=False)[list(_SCORES)].mean()
    table = means.rename(columns=_SCORES).reset_index(names=[results.heading, "Method"])
    table.attrs[DIGITS] = 3
    return table
