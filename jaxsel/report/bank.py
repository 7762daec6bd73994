"""What a search of a bank found: the weights over frequency and time, in words and as a figure."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsel.classifiers.bank_weighting import BY_WINDOW, MIXED, SIDE_BY_SIDE
from jaxsel.data.bank import EVOKED, RHYTHMS, SSVEP, as_ranges
from jaxsel.report.kept import draw_scalp
from jaxsel.report.results import ResultTables
from jaxsel.report.style import BLUE, new_figure, shades
from jaxsel.stats import Undefined

_TITLES = {RHYTHMS: "Rhythms", SSVEP: "Narrow bands", EVOKED: "Evoked potentials"}
_LABELS = {"Hz": "Frequency (Hz)", "s": "Time from the event (s)"}
_LAYOUTS = {
    MIXED: "all cells are mixed into one covariance",
    BY_WINDOW: "the bands are mixed and the windows stand side by side",
    SIDE_BY_SIDE: "the cells stand side by side",
}
# A band or a window is favoured if it has this share of the highest weight.
_FAVOURED = 0.7


def weight_sentences(results: ResultTables, method: str) -> list[str]:
    """Say which bands and windows have the highest weights, and how the model lays them out.

    There is nothing to say without a bank, or of unrelated data sets.
    """
    if method not in results.bank_methods or results.are_unrelated:
        return []
    rows = results.rows_of("bank", method)
    favoured = [
        f"{_TITLES[str(kind)].lower()} at {' and '.join(ranges)}"
        for kind, own in _mean_weights(rows).groupby("kind", sort=False)
        if (ranges := _favoured_ranges(own))
    ]
    said = []
    if favoured:
        start = f"Averaged over the {results.noun}s, the" if rows.subject.nunique() > 1 else "The"
        said.append(f"{start} weights favour {'; '.join(favoured)}.")
    layouts = rows.layout[rows.kind == RHYTHMS].unique() if "layout" in rows else []
    if len(layouts) == 1 and layouts[0] in _LAYOUTS:
        said.append(f"In the final model {_LAYOUTS[layouts[0]]}.")
    return said


def _favoured_ranges(weights: pd.DataFrame) -> list[str]:
    """Name the favoured bands and the favoured windows, where there is more than one of them."""
    ranges = []
    for unit, spans in weights.groupby("unit", sort=False):
        if len(spans) > 1:
            favoured = spans[spans.weight >= _FAVOURED * spans.weight.max()]
            ranges.append(as_ranges(favoured[["low", "high"]].to_numpy().tolist(), str(unit)))
    return ranges


def bank_weights(results: ResultTables, method: str | None = None) -> Figure:
    """Draw a bank's weights over frequency and time, beside the electrodes on the scalp.

    Args:
        results: What `jaxsel.report.load` returned, for a run with `bank-ridge`.
        method: Whose weights to show. By default the first method that has any.

    Examples:
        >>> import jaxsel
        >>> study = {"data": "four.h5", "subjects": "A", "optimizers": "random"}
        >>> study["classifiers"] = {"name": "bank-ridge", "layout": "mixed", "alpha": 1}
        >>> sweep = jaxsel.run_sweep(study | {"max_evaluations": 50}, "bank", progress=False)
        >>> figure = jaxsel.report.figures.bank_weights(jaxsel.report.load("bank"))
        >>> figure.axes[0].get_ylabel()
        'Frequency (Hz)'
    """
    results.check_related()
    method = method or next(iter(results.bank_methods), "")
    if method not in results.bank_methods:
        raise Undefined("only a search with bank-ridge weights bands and windows")
    weights = _mean_weights(results.rows_of("bank", method))
    kinds = weights.kind.unique()
    figure, panels = new_figure(max(4.2, 2.6 * len(kinds)), 9, nrows=len(kinds), ncols=2)
    for axes, kind in zip(panels[::2], kinds, strict=True):
        own = weights[weights.kind == kind]
        bands, windows = (own[own.unit == unit] for unit in _LABELS)
        if kind == RHYTHMS:
            _draw_cells(axes, bands, windows)
        else:
            along, across = (windows, bands) if kind == EVOKED else (bands, windows)
            heights = along.weight * across.weight.max() / _highest(weights)
            axes.bar(
                along.low, heights, along.high - along.low, align="edge", color=BLUE, ec="white"
            )
            axes.set(xlabel=_LABELS[along.unit.iloc[0]], ylabel="Weight", ylim=(0, 1.02))
        axes.set_title(_TITLES.get(kind, ""), size=10)
    for axes in panels[1::2]:
        axes.remove()
    grid = panels[0].get_gridspec()
    assert grid is not None
    draw_scalp(figure.add_subplot(grid[:, 1]), results, results.selection_of(method))
    return figure


def _draw_cells(axes: Axes, bands: pd.DataFrame, windows: pd.DataFrame) -> None:
    times, hertz = (np.append(own.low, own.high.iloc[-1]) for own in (windows, bands))
    cells = np.outer(bands.weight, windows.weight)
    scale = shades()
    axes.pcolormesh(times, hertz, cells / (cells.max() or 1), cmap=scale.cmap, vmin=0, vmax=1)
    axes.set(xlabel=_LABELS["s"], ylabel=_LABELS["Hz"], xticks=times.round(2), yticks=hertz)
    axes.tick_params(labelsize=8)
    axes.figure.colorbar(scale, ax=axes, label="Weight, as a share of the highest")


def _highest(weights: pd.DataFrame) -> float:
    """Return the highest weight of any cell."""
    return float(weights.groupby(["kind", "unit"]).weight.max().groupby("kind").prod().max()) or 1


def _mean_weights(rows: pd.DataFrame) -> pd.DataFrame:
    """Average the weights of the searches on all trials, or else those of the folds."""
    rows = rows.assign(weight=rows.get("weight", rows.mean_weight).fillna(rows.mean_weight))
    means = rows.groupby(["kind", "unit", "low", "high"], as_index=False).weight.mean()
    return means.sort_values("kind", key=lambda kinds: kinds != RHYTHMS, kind="stable")
