"""Give subjects who are scored together the same channels.

A channel that one lacks is filled in with the mean of its nearest neighbours, weighted by inverse
distance. That needs no labels and no other subject. Covariances and a bank are then exactly those
of the interpolated signal, and a table's feature is the mean of the neighbours' features.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import listed
from jaxsel.data.signals.spatial import standard_montage
from jaxsel.data.subject import Subject

# The share of the channels that a subject may lack.
MOST_LACKED = 0.25
_N_NEIGHBOURS = 4


class Completed(NamedTuple):
    subjects: list[Subject]
    filled: dict[str, list[str]]  # by channel, the subjects for whom it was
    dropped: Sequence[str] = ()  # features

    @property
    def notes(self) -> list[str]:
        cases = (f"{channel} for {listed(names, 4)}" for channel, names in self.filled.items())
        filled = (
            f"Bad or missing channels were filled in from their neighbours: {'; '.join(cases)}."
        )
        dropped = f"The cohort does without {listed(self.dropped)}, which most subjects lack."
        return [note for note, given in ((filled, self.filled), (dropped, self.dropped)) if given]


def completed(subjects: Sequence[Subject]) -> Completed:
    """Give all the channels that at least half have, where that changes only a few. Each subject's
    X is what the classifier takes."""
    if len({frozenset(subject.feature_names) for subject in subjects}) < 2:
        return Completed(list(subjects), {})
    usual, places = _usual_features(subjects), _places(subjects)
    channels = dict.fromkeys(feature.channel for feature in usual.values())
    whole, filled, dropped = [], dict[str, list[str]](), dict[str, None]()
    for subject in subjects:
        present = set(subject.channels)
        lacked = [name for name in channels if name not in present]
        is_few = 0 < len(lacked) <= MOST_LACKED * len(channels)
        if is_few and (mended := _filled(subject, lacked, usual, places)):
            subject = mended
            for name in lacked:
                filled.setdefault(name, []).append(subject.name)
        if usual and usual.keys() <= set(subject.feature_names):
            dropped |= dict.fromkeys(name for name in subject.feature_names if name not in usual)
            subject = subject.in_order(list(usual))
        whole.append(subject)
    return Completed(whole, filled, list(dropped))


class _Feature(NamedTuple):
    channel: str
    band: str
    edges: Float[np.ndarray, " 2"]


def _usual_features(subjects: Sequence[Subject]) -> dict[str, _Feature]:
    """Return them in the order of the subject who has the most."""
    counts = Counter(name for one in subjects for name in one.feature_names)
    usual: dict[str, _Feature] = {}
    for one in sorted(subjects, key=lambda subject: -len(subject.feature_names)):
        features = map(_Feature, one.channels, one.bands, one.band_edges)
        for name, feature in zip(one.feature_names, features, strict=True):
            if 2 * counts[name] >= len(subjects):
                usual.setdefault(name, feature)
    if subjects[0].X.ndim == 2:
        return usual
    # Covariances hold one band after another.
    bands = list(dict.fromkeys(feature.band for feature in usual.values()))
    return dict(sorted(usual.items(), key=lambda pair: bands.index(pair[1].band)))


def _places(subjects: Sequence[Subject]) -> Mapping[str, Float[np.ndarray, " 3"]]:
    """Return the 10-05 system's positions, or the files' if those know more of the channels."""
    names = {name for subject in subjects for name in subject.channel_names}
    standard = standard_montage().get_positions()["ch_pos"]
    measured = {
        name: place
        for subject in subjects
        if subject.positions is not None
        for name, place in zip(subject.channel_names, subject.positions, strict=True)
        if np.isfinite(place).all()
    }
    return max(standard, measured, key=lambda places: len(names & places.keys()))


def _weights(
    channel: str, present: Sequence[str], places: Mapping[str, Float[np.ndarray, " 3"]]
) -> Float[np.ndarray, " present"]:
    """Weigh the channels that fill one in. Where positions are unknown, all channels count
    alike."""
    here, nowhere = places.get(channel, np.full(3, np.nan)), np.full(3, np.inf)
    distances = np.linalg.norm([places.get(name, nowhere) - here for name in present], axis=1)
    if np.isfinite(distances).sum() < 2:
        return np.full(len(present), 1 / len(present))
    nearness = 1 / distances.clip(1e-6)
    nearness[nearness < (1 - 1e-6) * np.sort(nearness)[-min(_N_NEIGHBOURS, len(present))]] = 0
    return nearness / nearness.sum()


def _filled(
    subject: Subject,
    lacked: Sequence[str],
    usual: Mapping[str, _Feature],
    places: Mapping[str, Float[np.ndarray, " 3"]],
) -> Subject | None:
    """Return the subject with these channels too, unless the others lack their bands."""
    present = subject.channel_names
    mixing = np.vstack([np.eye(len(present)), *(_weights(n, present, places) for n in lacked)])
    new = {name: feature for name, feature in usual.items() if feature.channel in lacked}
    names = [*present, *lacked]
    column_of = {
        pair: index for index, pair in enumerate(zip(subject.channels, subject.bands, strict=True))
    }
    rows = np.zeros((len(new), len(subject.channels)), subject.X.dtype)
    for row, (channel, band, _) in zip(rows, new.values(), strict=True):
        for neighbour, weight in zip(present, mixing[names.index(channel)], strict=True):
            if weight and (neighbour, band) not in column_of:
                return None
            if weight:
                row[column_of[neighbour, band]] = weight
    # Only the neighbours are read, since other features may be NaN.
    added = [np.tensordot(subject.X[:, row > 0], row[row > 0], (1, 0)) for row in rows]
    X = np.concatenate([subject.X, np.stack(added, axis=1)], axis=1)
    if X.ndim == 3 and subject.cells is None:
        X = X @ mixing.T.astype(X.dtype)
    channels = (*subject.channels, *(feature.channel for feature in new.values()))
    order = [names.index(name) for name in dict.fromkeys(channels)]
    unplaced = np.full((len(lacked), 3), np.nan)
    return replace(
        subject,
        X=X[:, :, order] if X.ndim == 3 and subject.cells is None else X,
        feature_names=(*subject.feature_names, *new),
        channels=channels,
        bands=(*subject.bands, *(feature.band for feature in new.values())),
        band_edges=np.vstack([subject.band_edges, *(feature.edges for feature in new.values())]),
        spatial=None if subject.spatial is None else mixing[order] @ subject.spatial,
        positions=None if subject.positions is None else np.vstack([subject.positions, unplaced]),
    )


def with_usual_sensors(subject: Subject, recipe: Mapping[str, Any], kind: str) -> Subject:
    """Return the subject as if it had worn every channel. A model takes from it how to prepare new
    recordings."""
    # These take a second to import, and are needed only where channels were filled in.
    from jaxsel.data.recipes.recipe import recipe_from
    from jaxsel.data.signals.recording import Recording

    steps, channels = recipe_from(recipe).preprocessing, subject.channel_names
    if steps.ica or not subject.sensors:
        return replace(subject, spatial=None)
    sensors = list(dict.fromkeys([*channels, *subject.sensors]))
    steps = steps.model_copy(
        update={"exclude": [], "eog": [], "eeg": sensors, "channels": channels}
    )
    try:
        spatial = steps.spatial(Recording(np.zeros((1, len(sensors), 1)), subject.rate, sensors))
    except ValueError:  # A Laplacian needs positions that only the recordings have.
        return replace(subject, spatial=None)
    if kind != "table":
        spatial = steps.for_covariances(spatial, sensors) or spatial
    return replace(subject, sensors=tuple(spatial.sensors), spatial=spatial.matrix, spellings=())
