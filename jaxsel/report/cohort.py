"""What a cohort's report adds: where its gain comes from, and how many trials calibrate it."""

import pandas as pd
from matplotlib.figure import Figure

from jaxsel.report.formatting import about, intervals
from jaxsel.report.results import ResultTables
from jaxsel.report.style import add_legend, look_of, new_figure, on_scale, plain
from jaxsel.stats import by_subject

_MOST_CURVES = 3
# By their column of results.csv.
_SCORES = {
    "held_out": "Held-out score: the subset, calibrated",
    "uncalibrated": "The subset, with none of the subject's labels",
    "baseline": "Baseline: all features, the subject's own trials",
    "cohort_all": "All features, with the cohort's model",
    "elimination": "Recursive elimination on the cohort",
}


def labelled_trials(runs: pd.DataFrame) -> pd.Series:
    """Return how many labels calibrated each test. Earlier releases used all that were given."""
    return runs.n_labelled.fillna(runs.n_train) if "n_labelled" in runs else runs.n_train


def score_names(runs: pd.DataFrame) -> dict[str, str]:
    """Name the scores that these tests have, by their column."""
    is_calibrated = labelled_trials(runs) > 0
    if is_calibrated.all():
        return dict(_SCORES)
    if not is_calibrated.any():
        first = {"held_out": "Held-out score: the subset, with none of the subject's labels"}
        return first | {name: _SCORES[name] for name in ("cohort_all", "elimination")}
    count = runs.subject[is_calibrated].nunique()
    return _SCORES | {
        "held_out": f"{_SCORES['held_out']} for {count} of the subjects",
        "baseline": f"{_SCORES['baseline']}, for those {count}",
    }


def whose_score(runs: pd.DataFrame) -> str:
    """Say for which kind of new person the held-out score holds."""
    counts = labelled_trials(runs)
    if not counts.any():
        return "a new person who gives no labels"
    said = f"a new person who gives {about(counts[counts > 0])} labelled trials"
    n_without = runs.subject[counts == 0].nunique()
    return f"{said} ({n_without} of the subjects gave none)" if n_without else said


def score_sentences(results: ResultTables, method: str) -> list[str]:
    """Say whose score one method's held-out score is, and what it is without labels."""
    runs = results.runs_of(method)
    said = [
        "Each was new to the search and to the cohort's model, so this is the score of "
        f"{whose_score(runs)}."
    ]
    if labelled_trials(runs).any():
        without = runs.groupby("subject").uncalibrated.mean().mean()
        said.append(f"Without labels it is {results.scale.score(without)}.")
    return said


def controls(results: ResultTables) -> pd.DataFrame:
    """Return each method's held-out score beside the scores of its controls."""
    tables, factor = [], results.scale.factor
    for method, runs in results.runs.groupby("method", sort=False):
        names = score_names(runs)
        gains = {name: results.gain(runs, "held_out", name) for name in list(names)[1:]}
        tests = pd.DataFrame(gains.values(), list(gains)).reindex(list(names))
        means = runs.groupby("subject")[list(names)].mean().mean()
        columns = {
            "Method": method,
            "Score": names,
            results.scale.heading(results.measure.capitalize()): factor * means,
            results.scale.heading("Held out less this", is_difference=True): factor * tests.gain,
            "95% interval": pd.Series(
                intervals(tests.gain_low, tests.gain_high, factor), tests.index
            ),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def calibration(results: ResultTables) -> Figure:
    """Draw a cohort model's accuracy against the number of trials that calibrate it, for the first
    three methods.

    Args:
        results: What `jaxsel.report.load` returned, for a cohort.

    Examples:
        >>> import jaxsel
        >>> study = {"data": "four.h5", "protocol": "cohort", "subject_folds": 2}
        >>> sweep = jaxsel.run_sweep(study | {"max_features": 2}, "cohort", progress=False)
        >>> figure = jaxsel.report.figures.calibration(jaxsel.report.load("cohort"))
        >>> figure.axes[0].get_xlabel()
        'Calibration trials of the new subject'
    """
    curves = results.table("calibration")
    figure, (axes,) = new_figure(4.2, 7)
    ticks: set[float] = set()
    for index, method in enumerate(results.methods[:_MOST_CURVES]):
        runs = results.runs_of(method)
        is_calibrated = labelled_trials(runs) > 0
        points = curves[curves.method == method]
        if is_calibrated.any():  # Both lines are of the same people.
            runs = runs[is_calibrated]
            points = points[points.subject.isin(runs.subject)]
        curve = _mean_curve(points, runs)
        ticks.update(curve.index)
        name = f"{plain(method, 30)}: " if len(results.methods) > 1 else ""
        style = look_of(index)
        if is_calibrated.any():
            axes.plot(curve.held_out, label=f"{name}With their labels", **style)
        axes.plot(curve.uncalibrated, "--", mfc="white", label=f"{name}Without labels", **style)
    if results.runs.baseline.notna().any():
        baseline = by_subject(results.runs, "baseline").iloc[:, 0].mean()
        axes.axhline(baseline, color="0.4", linestyle=":", label="Baseline, with all own trials")
    axes.set_xscale("symlog", linthresh=4, linscale=0.3)
    axes.set_xticks(sorted(ticks), [f"{tick:.0f}" for tick in sorted(ticks)])
    axes.set(xlabel="Calibration trials of the new subject", ylabel=f"Held-out {results.measure}")
    axes.minorticks_off()
    on_scale(results.scale, axes.yaxis)
    add_legend(figure)
    return figure


def _mean_curve(points: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """Return the subjects' mean scores by the number of trials, and last with all their trials."""
    means = points.groupby(["trials", "subject"])[["held_out", "uncalibrated"]].mean()
    by_count = means.groupby("trials")
    # Only counts that every subject has, so that all points are of the same people.
    curve = by_count.mean()[by_count.size() == runs.subject.nunique()]
    whole = runs.groupby("subject")[["n_train", *curve.columns]].mean().mean()
    curve.loc[round(whole.n_train)] = whole[curve.columns]
    return curve
