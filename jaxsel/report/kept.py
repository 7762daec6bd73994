"""Tables and figures of what the searches kept: features, channels and bands."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsel.base.checks import listed
from jaxsel.report.formatting import intervals
from jaxsel.report.results import ResultTables
from jaxsel.report.scalp import Scalp
from jaxsel.report.style import (
    BLUE,
    ORANGE,
    PERCENT,
    in_percent,
    label_panels,
    name_rows,
    new_figure,
    plain,
    shades,
    titled_panels,
)
from jaxsel.stats import Undefined

MOST_ROWS = 200
_MOST_NAMES = 40
_MOST_BARS = 30
_MOST_PANEL_BARS = 8
_MOST_CHANNELS = 70
_MOST_BANDS = 24
_SHARE = "Share of searches that kept it"


def shares(selected: pd.DataFrame, unit: str) -> pd.Series:
    """Return the share of one method's searches that kept each unit, over all subjects."""
    return shares_by_subject(selected, unit).groupby(unit, sort=False).mean()


def shares_by_subject(selected: pd.DataFrame, unit: str) -> pd.Series:
    """Return the share of one method's searches that kept each unit, for each subject.

    Where the folder does not count the unit, the share is that of its most kept feature.
    """
    own = selected.filter(["frequency", f"{unit}_frequency"]).max(axis=1)
    return own.groupby([selected.subject, selected[unit]], sort=False).max()


def is_exact(selected: pd.DataFrame, unit: str) -> bool:
    """Return whether the folder tells how often each channel or band was kept.

    Earlier folders count only the searches that kept each feature.
    """
    name = f"{unit}_frequency"
    if unit == "feature" or (name in selected and selected[name].notna().all()):
        return True
    return bool((selected.groupby(["subject", "method", unit]).frequency.nunique() == 1).all())


def share_label(selected: pd.DataFrame, unit: str) -> str:
    if is_exact(selected, unit):
        return f"Share of searches that kept the {unit}"
    return f"Share of searches that kept the {unit}'s most kept feature"


def most_kept(frequency: pd.Series, count: int) -> pd.Series:
    return frequency.sort_values(ascending=False, kind="stable")[:count]


def final_choices(selected: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the features to keep, first those that most folds also kept."""
    chosen = selected[selected.selected == 1]
    ranked = chosen.sort_values(["frequency", "weight"], ascending=False, kind="stable")
    subject_numbers = pd.Categorical(ranked.subject, chosen.subject.unique()).codes
    return ranked.iloc[np.argsort(subject_numbers, kind="stable")]


def kept_table(results: ResultTables) -> pd.DataFrame:
    """Return what the search on all of each subject's trials chose."""
    rows = []
    for method in results.selecting_methods:
        unit = results.unit_of(method)
        chosen = final_choices(results.selection_of(method))
        for subject, own in chosen.groupby("subject", sort=False):
            names = own[unit].unique()
            rows.append((subject, method, len(names), listed(names, _MOST_NAMES)))
    if not rows:
        raise Undefined("no search on all trials has left out a feature")
    table = pd.DataFrame(rows, columns=[results.heading, "Method", "Count", "Keep"])
    if "worn" in results.tables:
        worn = results.tables["worn"].set_index(["subject", "method"]).n_worn.astype(int)
        table = table.join(worn.rename("Electrodes to wear"), [results.heading, "Method"])
    return table


def frequencies(results: ResultTables, by: str = "feature") -> pd.DataFrame:
    """Return how often each method kept each feature, channel or band.

    The rows are those that the first method kept most often. Unrelated data sets each have their
    own.
    """
    results.selection_of(None)  # It raises if no method selects.
    groups = results.per_subject if results.are_unrelated else {"": results}
    tables = {}
    for subject, own in groups.items():
        selected = own.table("selected")
        if by == "feature" or selected[by].nunique() not in (1, selected.feature.nunique()):
            each = {
                name: shares(selected[selected.method == name], by)
                for name in results.selecting_methods
            }
            table = 100 * pd.DataFrame(each)
            ordered = table.sort_values(table.columns[0], ascending=False, kind="stable")
            tables[subject] = ordered[:MOST_ROWS]
    if not tables:
        raise Undefined(f"the features have no {by}s to be grouped by")
    ending = " (%)" if is_exact(results.tables["selected"], by) else ", at least (%)"
    table = pd.concat(tables, names=[results.heading, by.capitalize()]).add_suffix(ending)
    return (table if results.are_unrelated else table.droplevel(0)).reset_index()


def stability(results: ResultTables) -> pd.DataFrame:
    table = results.table("stability").dropna(subset="stability")
    if table.empty:
        raise Undefined("stability needs at least 3 searches per subject that leave a feature out")
    columns = {
        results.heading: table.subject,
        "Method": table.method,
        "Stability": table.stability,
    }
    return pd.DataFrame(columns | {"95% interval": intervals(table.low, table.high, 1)})


def frequency_map(results: ResultTables, method: str | None = None) -> Figure:
    """Draw selection frequency by channel and band. Features that form no such grid get bars.

    Unrelated data sets get a panel each, with the features that were kept most often.

    Args:
        results: What `jaxsel.report.load` returned.
        method: Whose searches to show. By default the first method that leaves out features.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.frequency_map(jaxsel.report.load("out"))
        >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
        ['mu', 'beta']
    """
    selected = results.selection_of(method)
    if results.are_unrelated:
        return _bars_by_data_set(results, selected)
    grid = selected.groupby(["band", "channel"]).frequency.mean().unstack()
    grid = grid.reindex(index=selected.band.unique(), columns=selected.channel.unique())
    if min(grid.shape) < 2 or grid.isna().to_numpy().mean() > 0.5:
        return _bars(shares(selected, "feature"), _title(results, selected))
    figure, (axes,) = new_figure(1.7 + min(0.28 * len(grid), 4.5), 9 if grid.shape[1] > 20 else 7)
    scale = shades(_highest(grid.max().max()))
    axes.imshow(scale.to_rgba(grid.to_numpy()), aspect="auto", origin="lower", interpolation="none")
    for axis, names, most in (
        (axes.xaxis, grid.columns, _MOST_CHANNELS),
        (axes.yaxis, grid.index, _MOST_BANDS),
    ):
        places = range(0, len(names), math.ceil(len(names) / most))
        size = 6 if len(places) > _MOST_BARS else 9
        axis.set_ticks(places, [plain(names[place], 32) for place in places], size=size)
    axes.tick_params(axis="x", rotation=90 if grid.shape[1] > 8 else 0)
    axes.set(xlabel="Channel", ylabel="Band")
    axes.set_title(_title(results, selected), size=10)
    figure.colorbar(scale, ax=axes, format=PERCENT, label="Searches that kept it")
    return figure


def scalp_map(results: ResultTables, method: str | None = None) -> Figure:
    """Draw how often the searches kept each channel. A final choice for all subjects is ringed.

    Args:
        results: What `jaxsel.report.load` returned.
        method: Whose searches to show. By default the first method that leaves out features.

    Examples:
        >>> import jaxsel
        >>> figure = jaxsel.report.figures.scalp_map(jaxsel.report.load("out"))
        >>> sorted(text.get_text() for text in figure.axes[0].texts)
        ['C3', 'C4', 'Cz', 'Pz']
    """
    results.check_related()
    selected = results.selection_of(method)
    channels = selected.channel.unique()
    if not Scalp(channels, results.positions_of(channels)).is_placed.any():
        raise Undefined("no channel has a known position on the scalp")
    figure, (axes,) = new_figure(5.2, 4.8)
    draw_scalp(axes, results, selected)
    return figure


def draw_scalp(axes: Axes, results: ResultTables, selected: pd.DataFrame) -> None:
    frequency = shares(selected, "channel")
    scalp = Scalp(frequency.index, results.positions_of(frequency.index))
    is_kept = frequency.index.isin(selected.channel[selected.selected == 1])
    is_ringed = is_kept & results.has_one_choice(selected)
    highest = _highest(frequency.max())
    scalp.draw_selection(axes, frequency.to_numpy(), is_ringed, names_all=True, highest=highest)
    axes.set_title(_title(results, selected), size=10)
    bar = axes.figure.colorbar(
        shades(highest), ax=axes, location="bottom", shrink=0.7, pad=0.01, format=PERCENT
    )
    bar.set_label(share_label(selected, "channel"), size=9)


def _bars(frequency: pd.Series, title: str) -> Figure:
    shown = most_kept(frequency, _MOST_BARS)
    figure, (axes,) = new_figure(1.4 + 0.2 * len(shown), 7)
    axes.barh(range(len(shown)), shown, color=BLUE)
    axes.axvline(frequency.mean(), color=ORANGE, linestyle="--")
    name_rows(axes, shown.index.tolist())
    axes.set_xlabel(f"{_SHARE}; the line is the mean of all {len(frequency):,}")
    axes.set_title(title, size=10)
    in_percent(axes.xaxis)
    return figure


def _bars_by_data_set(results: ResultTables, selected: pd.DataFrame) -> Figure:
    figure, panels = titled_panels(selected.subject.unique().tolist(), results.noun)
    for name, axes in panels.items():
        frequency = shares(selected[selected.subject == name], "feature")
        shown = most_kept(frequency, _MOST_PANEL_BARS)
        axes.barh(range(len(shown)), shown, color=BLUE)
        axes.axvline(frequency.mean(), color=ORANGE, linestyle="--")
        axes.set_yticks(range(len(shown)), [plain(each, 14) for each in shown.index], size=7)
        axes.set(xlim=(0, 1), xticks=(0, 0.5, 1), ylim=(len(shown) - 0.4, -0.6))
        in_percent(axes.xaxis)
    method = plain(selected.method.iloc[0])
    label_panels(figure, _SHARE, f"Kept most often by {method}; the line is the mean of all")
    return figure


def _title(results: ResultTables, selected: pd.DataFrame) -> str:
    return plain(selected.method.iloc[0]) if len(results.methods) > 1 else ""


def _highest(share: float) -> float:
    """Return the top of the colour scale.

    Small subsets would leave a scale up to 100% all but white.
    """
    return max(float(np.ceil(10 * share)) / 10, 0.1)
