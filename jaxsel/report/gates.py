"""The gates that a descent has learned, as a figure."""

from matplotlib.figure import Figure

from jaxsel.report.results import ResultTables
from jaxsel.report.style import BLUE, name_rows, new_figure
from jaxsel.stats import Undefined

_MOST_BARS = 24


def gates(results: ResultTables, method: str | None = None) -> Figure:
    """Draw the widest gates that the descents learned, by feature, channel or band.

    Args:
        results: What `jaxsel.report.load` returned, for a search that began with a descent.
        method: Whose gates to show. By default the first method that has any.

    Examples:
        >>> import jaxsel
        >>> study = {"data": "four.h5", "subjects": "A", "optimizers": "gradient"}
        >>> sweep = jaxsel.run_sweep(study | {"classifiers": "ridge"}, "gates", progress=False)
        >>> figure = jaxsel.report.figures.gates(jaxsel.report.load("gates"))
        >>> figure.axes[0].get_xlabel()
        'Learned weight, as a share of the highest'
    """
    results.check_related()
    selected = results.table("selected")
    gated = selected[selected.gate.notna()] if "gate" in selected else selected[:0]
    gated = gated[gated.method == (method or next(iter(gated.method), ""))]
    if gated.empty:
        raise Undefined("only a descent on a table or on covariances learns gates")
    unit = results.unit_of(gated.method.iloc[0])
    means = gated.groupby(unit, sort=False).gate.mean()
    widest = means.sort_values(ascending=False, kind="stable")[:_MOST_BARS]
    figure, (axes,) = new_figure(1 + 0.22 * len(widest), 6)
    axes.barh(range(len(widest)), widest / (widest.iloc[0] or 1), color=BLUE)
    name_rows(axes, widest.index.tolist())
    axes.set(xlabel="Learned weight, as a share of the highest", xlim=(0, 1.02))
    if len(widest) < len(means):
        axes.set_title(f"The {len(widest)} highest of {len(means)} {unit}s", size=10)
    return figure
