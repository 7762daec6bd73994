"""How figures look, and how they are saved."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

# Okabe and Ito's, which stay distinct with every common colour blindness. Their yellow is too pale.
from jaxsel.report.formatting import IN_PERCENT, Scale

COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
BLUE, ORANGE = COLOURS[:2]
MOST_LINES = 2 * len(COLOURS)
MOST_PANELS = 32
_SHADES = LinearSegmentedColormap.from_list("shares", ["white", "#56B4E9", "#004A75"])
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_DPI = 130
PERCENT = FuncFormatter(lambda share, _: f"{round(100 * share, 3):zg}%")


def shades(highest: float = 1) -> ScalarMappable:
    """Return the colour scale of shares, from white at 0 to dark blue."""
    return ScalarMappable(Normalize(0, highest), _SHADES)


def text_colour_on(share: float, highest: float = 1) -> str:
    """Return a colour that can be read on the shade of this share."""
    return "white" if share > 0.65 * highest else "black"


def look_of(index: int) -> dict[str, Any]:
    """Return the colour and the marker of the method with this index."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": "os"[index // len(COLOURS) % 2]}


def plain(name: object, longest: int = 44) -> str:
    """Return a name as a label that Matplotlib shows as it is, shortened if it is long.

    Matplotlib would read `$a$` as a formula, and hide a label that starts with `_`.
    """
    text = " ".join(str(name).split())
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    if text.startswith("_"):
        text = f" {text}"
    return text.replace("$", r"\$")


def new_figure(height: float, width: float = 8, **grid: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure((width, height), layout="constrained")
    panels = figure.subplots(squeeze=False, **grid).ravel().tolist()
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def titled_panels(
    names: Sequence[str], noun: str, height: float = 1.9, **grid: Any
) -> tuple[Figure, dict[str, Axes]]:
    """Return a figure with a panel for each of the first subjects or data sets, by their names."""
    shown = names[:MOST_PANELS]
    n_columns = min(len(shown), 3 if len(shown) <= 18 else 4)
    n_rows = math.ceil(len(shown) / n_columns)
    figure, panels = new_figure(1.2 + height * n_rows, nrows=n_rows, ncols=n_columns, **grid)
    for axes in panels[len(shown) :]:
        axes.remove()
    for axes, name in zip(panels, shown, strict=False):
        axes.set_title(plain(name, 26), size=10)
        axes.tick_params(labelsize=8)
    if len(shown) < len(names):
        figure.suptitle(f"The first {len(shown)} of {len(names)} {noun}s", size=10)
    return figure, dict(zip(shown, panels, strict=False))


def label_panels(figure: Figure, x: str, y: str) -> None:
    """Label the axes of all panels once. The legend has the place of `supxlabel`."""
    grid = figure.axes[0].get_gridspec()
    assert grid is not None
    for axes in figure.axes[-grid.ncols :]:
        axes.set_xlabel(x, size=9)
    figure.supylabel(y, size=10)


def in_percent(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(PERCENT)


def on_scale(scale: Scale, *axes: Any) -> None:
    """Label axes of scores in percent, unless the scores are written as they are."""
    in_percent(*(axes if scale == IN_PERCENT else ()))


def name_rows(axes: Axes, names: Sequence[object]) -> None:
    """Label the rows of a panel with these names, from the top down."""
    axes.set_yticks(range(len(names)), list(map(plain, names)), size=9)
    axes.set_ylim(len(names) - 0.4, -0.6)


def add_legend(figure: Figure, n_methods: int = 0) -> None:
    """Put one legend below all panels. A method may be missing from some of them."""
    more = f"The first {MOST_LINES} of {n_methods} methods" if n_methods > MOST_LINES else None
    by_label: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            by_label.setdefault(label, handle)
    labels = list(by_label)
    handles = list(by_label.values())
    n_columns = max(int(13 * figure.get_figwidth()) // (max(map(len, labels), default=0) + 8), 1)
    place: Any = "outside lower center"
    figure.legend(
        handles, labels, loc=place, ncols=n_columns, fontsize=9, frameon=False, title=more
    )


def saved(figure: Figure, kind: str) -> bytes:
    """Return the figure as a file of this kind.

    Text stays text, which a journal can edit and a browser can set in any script. With no date
    inside, equal results give equal files.
    """
    image = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxsel", "pdf.fonttype": 42}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if kind == "svg":
            return _as_svg(figure)
        undated = {"CreationDate": None} if kind == "pdf" else None
        figure.savefig(image, format=kind, dpi=_DPI, metadata=undated)
    return image.getvalue()


def _as_svg(figure: Figure) -> bytes:
    """Return the figure as SVG, drawn once. `savefig` would draw it twice, first for its layout."""
    text = io.StringIO()
    canvas = figure.canvas
    dpi = figure.dpi
    try:
        figure.dpi = _DPI
        FigureCanvasSVG(figure).print_svg(text, metadata={"Date": None})
    finally:
        figure.set_canvas(canvas)
        figure.dpi = dpi
    return _NOT_IN_XML.sub("", text.getvalue()).encode()
