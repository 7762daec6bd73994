"""Electrodes and fields on a head. Channels with no known position get bars."""

import functools
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from jaxsel.report.style import BLUE, ORANGE, shades, text_colour_on

_MOST_BARS = 40
# With fewer, a field cannot be interpolated.
_FEWEST_FOR_A_FIELD = 3
_HEAD_RADIUS = 0.095


class Scalp:
    """Draws values of channels at their places on a head.

    The places are the standard 10-05 positions, or the recording's own where those place more
    channels.
    """

    def __init__(
        self, channels: Sequence[str], positions: Float[np.ndarray, "channels 3"] | None = None
    ) -> None:
        self.channels = list(channels)
        standard = np.array(
            [standard_places().get(name.casefold(), [np.nan] * 3) for name in channels]
        )
        options = [standard] if positions is None else [standard, _on_a_head(positions)]
        places = max(options, key=lambda each: np.isfinite(each).all(axis=1).sum())
        # MNE refuses two channels in one place, such as T3 and T7.
        _, firsts = np.unique(np.nan_to_num(places).round(4), axis=0, return_index=True)
        self.is_placed = np.isfinite(places).all(axis=1) & np.isin(range(len(places)), firsts)
        self._places = places[self.is_placed]

    def draw_selection(
        self,
        axes: Axes,
        frequency: Float[np.ndarray, " channels"],
        is_chosen: Bool[np.ndarray, " channels"],
        names_all: bool = False,
        highest: float = 1,
    ) -> None:
        """Draw a disc for each electrode, shaded by its frequency, and ring and name the chosen.

        Nothing is drawn between them, since a frequency has no value there. Channels without a
        position are drawn as bars below.
        """
        if not self.is_placed.all():
            has_both = self.is_placed.any()
            bars = axes.inset_axes((0.1, 0.08, 0.88, 0.16)) if has_both else axes
            self._draw_bars(bars, frequency, is_chosen)
            if not has_both:
                return
            axes.set_axis_off()
            axes = axes.inset_axes((0, 0.26, 1, 0.74))
        _draw_head(axes)
        x, y = seen_from_above(self._places).T
        shares = frequency[self.is_placed]
        chosen = is_chosen[self.is_placed]
        diameter = np.clip(130 / np.sqrt(len(x)), 6, 21)
        axes.scatter(
            x,
            y,
            diameter**2,
            shades(highest).to_rgba(shares),
            edgecolors=np.where(chosen, ORANGE, "0.7").tolist(),
            linewidths=np.where(chosen, 2.0, 0.5).tolist(),
            clip_on=False,
            zorder=3,
        )
        names = np.array(self.channels)[self.is_placed]
        for index in np.flatnonzero(chosen | names_all):
            colour = text_colour_on(shares[index], highest)
            style: dict[str, Any] = {"ha": "center", "va": "center", "color": colour}
            size = diameter * (0.36 if len(names[index]) < 4 else 0.28)
            axes.text(x[index], y[index], names[index], size=size, parse_math=False, **style)

    def draw_field(
        self, axes: Axes, values: Float[np.ndarray, " channels"], marked: Sequence[str]
    ) -> None:
        """Draw the values as a field, in which red is positive. `marked` electrodes get a dot."""
        is_marked = np.isin(self.channels, marked)
        if self.is_placed.sum() < _FEWEST_FOR_A_FIELD:
            axes.bar(range(len(values)), values, color=np.where(is_marked, ORANGE, BLUE))
            axes.set(xticks=[], yticks=[])
            return
        import mne  # Only a field needs it, and it is slow to import.

        info = mne.create_info(len(self._places), 1, "eeg")
        for channel, place in zip(info["chs"], self._places, strict=True):
            channel["loc"][:3] = place
        reach = np.abs(values[self.is_placed]).max()
        mne.viz.plot_topomap(
            values[self.is_placed],
            info,
            sensors=False,
            mask=is_marked[self.is_placed],
            mask_params={
                "marker": "o",
                "markerfacecolor": "black",
                "markeredgecolor": "none",
                "markersize": 2.5,
            },
            contours=0,
            res=48,
            image_interp="linear",  # A cubic one invents peaks where a headset has no electrode.
            sphere=_HEAD_RADIUS,
            cmap=colormaps["RdBu_r"],
            vlim=(-reach, reach),
            axes=axes,
            show=False,
        )

    def _draw_bars(
        self,
        axes: Axes,
        frequency: Float[np.ndarray, " channels"],
        is_chosen: Bool[np.ndarray, " channels"],
    ) -> None:
        unplaced = np.flatnonzero(~self.is_placed)
        shown = np.sort(
            unplaced[np.lexsort((-frequency[unplaced], ~is_chosen[unplaced]))][:_MOST_BARS]
        )
        axes.bar(
            range(len(shown)), frequency[shown], color=np.where(is_chosen[shown], ORANGE, BLUE)
        )
        names = [self.channels[index][:14] for index in shown]
        axes.set_xticks(range(len(shown)), names, rotation=90, size=6, parse_math=False)
        for label, chosen in zip(axes.get_xticklabels(), is_chosen[shown], strict=True):
            label.set_color(ORANGE if chosen else "black")
        axes.set_ylim(0, 1)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.tick_params(axis="y", labelsize=6)
        axes.spines[["top", "right"]].set_visible(False)
        if len(shown) < len(unplaced):
            axes.set_xlabel(f"the {len(shown)} most chosen of {len(unplaced)}", size=7)


def seen_from_above(places: Float[np.ndarray, "channels 3"]) -> Float[np.ndarray, "channels 2"]:
    """Project the places onto a plane, as MNE does.

    The distance from the centre grows with the angle from the vertex.
    """
    lengths = np.linalg.norm(places, axis=1)
    azimuths = np.arctan2(places[:, 1], places[:, 0])
    radii = lengths * np.arccos(places[:, 2] / lengths) / (np.pi / 2)
    return np.c_[radii * np.cos(azimuths), radii * np.sin(azimuths)]


def _draw_head(axes: Axes) -> None:
    """Draw a circle with a nose and two ears."""
    turn = np.linspace(0, 2 * np.pi, 101)
    half = np.linspace(-np.pi / 2, np.pi / 2, 21)
    ear_x, ear_y = 0.98 + 0.11 * np.cos(half), 0.2 * np.sin(half)
    nose = np.array([-0.2, 0, 0.2]), np.array([0.98, 1.15, 0.98])
    for x, y in ((np.cos(turn), np.sin(turn)), nose, (ear_x, ear_y), (-ear_x, ear_y)):
        axes.plot(_HEAD_RADIUS * x, _HEAD_RADIUS * y, color="black", linewidth=1, clip_on=False)
    axes.set(xlim=_HEAD_RADIUS * np.array([-1.2, 1.2]), ylim=_HEAD_RADIUS * np.array([-1.13, 1.26]))
    axes.set_aspect("equal")
    axes.set_axis_off()


@functools.cache
def standard_places() -> dict[str, Float[np.ndarray, " 3"]]:
    """Return the standard position of each electrode, by its name in lower case."""
    lines = (files("jaxsel.report") / "directions.txt").read_text("utf-8").splitlines()
    rows = np.array([line.casefold().split() for line in lines if not line.startswith("#")])
    return dict(zip(rows[:, 0].tolist(), _on_a_head(rows[:, 1:].astype(float)), strict=True))


def _on_a_head(places: Float[np.ndarray, "channels 3"]) -> Float[np.ndarray, "channels 3"]:
    """Move the places onto a sphere, so that the file's unit does not matter.

    The lowest ring then lies just inside the head's outline.
    """
    return 0.92 * _HEAD_RADIUS * places / np.linalg.norm(places, axis=1, keepdims=True)
