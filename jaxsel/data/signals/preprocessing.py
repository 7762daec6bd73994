"""Reference, filter and resample a recording's channels."""

import dataclasses
from typing import Annotated, Any

import numpy as np
from jaxtyping import Bool, Float
from pydantic import Field, field_validator

from jaxsel.base.checks import InputError, listed
from jaxsel.data.features.base import Signals
from jaxsel.data.recipes.section import Section
from jaxsel.data.signals.artifacts import ICA
from jaxsel.data.signals.channel_types import BRAIN_TYPES, strangers
from jaxsel.data.signals.channels import find_channels, standard_name
from jaxsel.data.signals.filters import BandPass, filtered, notch_sections, resampled
from jaxsel.data.signals.recording import VOLTS_PER_UNIT, Recording, check_size
from jaxsel.data.signals.spatial import Spatial, laplacian, subtracting

_SCHEMES = ("average", "laplacian")
# A channel is railed if this share of its samples, and this many, sit at its highest or lowest.
_RAILED_SHARE = 0.25
_RAILED_COUNT = 50


class FaultyChannels(InputError):
    """Raised for channels that are flat or railed."""

    names: list[str]


class Preprocessing(Section):
    """A recipe's `[preprocessing]` table."""

    exclude: list[str] = Field(default=[])
    eog: list[str] = Field(default=[])
    eeg: list[str] = Field(default=[])
    reference: list[str] = Field(default=[])
    neighbours: int = Field(default=4, ge=1)
    channels: list[str] | None = Field(default=None, min_length=1)
    notch: list[Annotated[float, Field(gt=0)]] = Field(default=[])
    band_pass: BandPass | None = None
    resample: float | None = Field(default=None, gt=0)
    ica: ICA | None = None
    match_units: bool = True

    @field_validator("reference", "notch", mode="before")
    @classmethod
    def _as_list(cls, given: Any) -> Any:
        word = given.casefold() if isinstance(given, str) else None
        if word == "none":
            return []
        if word in _SCHEMES:
            return [word]
        return given if isinstance(given, list) else [given]

    @field_validator("ica", mode="before")
    @classmethod
    def _as_table(cls, given: Any) -> Any:
        return ({} if given else None) if isinstance(given, bool) else given

    def strangers(self, recording: Recording) -> list[str]:
        """Return the channels that pass for EEG, but are left out since no electrode is named
        so."""
        named = *self.eeg, *self.eog, *self.exclude, *self.reference, *(self.channels or ())
        settled = {standard_name(name).casefold() for name in named}
        # Bad channels count, so that marking some does not change what the others are.
        odd = set(strangers(recording.of_type("eeg", "bad")))
        return [
            name
            for name in recording.of_type("eeg")
            if name in odd and standard_name(name).casefold() not in settled
        ]

    def roles(self, recording: Recording) -> tuple[list[str], list[str], list[str]]:
        """Return the brain's channels, the eyes', and those that features are wanted of."""
        excluded = find_channels(self.exclude, recording.channels) + recording.of_type("bad")
        usable = [name for name in recording.channels if name not in excluded]
        more = find_channels(self.eeg, usable)
        eyes = find_channels(self.eog, usable) or recording.of_type("eog")
        eyes = [name for name in eyes if name not in more]
        known = {*recording.of_type(*BRAIN_TYPES), *more} - set(self.strangers(recording))
        brain = [name for name in usable if name in known and name not in eyes]
        if not brain and not self.channels:
            raise InputError(
                f"there is no usable EEG channel among {listed(recording.channels)}; name them in "
                "a recipe's preprocessing.eeg"
            )
        wanted = brain
        if self.channels:
            bad = recording.of_type("bad")
            named = find_channels(self.channels, [*usable, *bad])
            if not (wanted := [name for name in named if name not in bad]):
                raise InputError(
                    f"all of preprocessing.channels are marked as bad: {listed(named)}"
                )
        if len(self.reference) == 1 and self.reference[0] not in _SCHEMES and not self.channels:
            # It is zero throughout, once it is the reference.
            wanted = [name for name in wanted if name not in find_channels(self.reference, usable)]
        return brain, [name for name in eyes if name in usable], wanted

    def spatial(self, recording: Recording) -> Spatial:
        """Return the matrix that references and picks the channels.

        The reference is formed before `channels` are picked. An ICA needs the others too.
        """
        brain, eyes, wanted = self.roles(recording)
        sensors = recording.channels
        needed = list(dict.fromkeys([*brain, *eyes, *wanted])) if self.ica else wanted
        if self.reference == ["laplacian"]:
            matrix = laplacian(sensors, brain, needed, recording, self.neighbours)
        elif self.reference == ["average"]:
            matrix = subtracting(sensors, brain, brain)
        else:
            matrix = subtracting(sensors, brain, find_channels(self.reference, sensors))
        return Spatial(sensors, sensors, matrix).only(needed)

    def for_covariances(self, spatial: Spatial, brain: list[str]) -> Spatial | None:
        """Return the channels that covariances are taken of, if not those of `spatial`.

        A montage can undo a common reference within itself, but not a Laplacian.
        """
        if self.reference != ["laplacian"] or self.ica:
            return None
        sensors = spatial.sensors
        shared = [name for name in sensors if name in brain]
        return Spatial(sensors, sensors, subtracting(sensors, shared, shared)).only(
            spatial.channels
        )

    def sections(self, rate: float) -> list[Float[np.ndarray, "sections 6"]]:
        """Return the notches and the band-pass."""
        notches = [notch_sections(frequency, rate) for frequency in self.notch]
        return [*notches, self.band_pass.sections(rate)] if self.band_pass else notches

    def apply(self, recording: Recording, spatial: Spatial, rate: float | None = None) -> Recording:
        """Return the channels of `spatial`, in volts. `rate` takes the place of `resample`."""
        if recording.rate is None:
            raise InputError("the file gives no sampling rate: set input.rate in a recipe")
        old_rate = recording.rate
        new_rate = rate or self.resample or recording.rate
        names = find_channels(spatial.sensors, recording.channels)
        if marked := set(names) & set(recording.of_type("bad")):
            raise InputError(
                f"channel {listed(sorted(marked))} is needed, but marked as bad; "
                "interpolate it, or choose other channels"
            )
        signals = recording.signals[:, [recording.channels.index(name) for name in names]]
        is_whole = np.isfinite(signals).all(axis=1)
        if not is_whole.all():
            recording = _with_gaps(recording, signals, names)
            signals = np.where(is_whole[:, None], signals, 0)
        # A sensor that is 0 throughout may be the recording's own reference, and can be used.
        is_live = signals.any(axis=(0, 2))
        _refuse(
            find_faults(_whole(signals, is_whole)[:, is_live], np.array(names)[is_live].tolist())
        )
        signals = (spatial.matrix * VOLTS_PER_UNIT[recording.likely_unit()]) @ signals
        is_flat = np.ptp(_whole(signals, is_whole), axis=(0, 2)) == 0
        _refuse({"flat": np.array(spatial.channels)[is_flat].tolist()})

        check_size(signals.size * new_rate / old_rate)
        sections = self.sections(old_rate)
        if sections or new_rate != old_rate:
            signals = _in_pieces(signals, recording.joins, sections, old_rate, new_rate)
        return dataclasses.replace(
            recording,
            signals=signals,
            rate=new_rate,
            channels=spatial.channels,
            types=["misc"] * len(spatial.channels),
            positions={},
        )


def _in_pieces(
    signals: Signals,
    joins: list[float],
    sections: list[Float[np.ndarray, "sections 6"]],
    rate: float,
    new_rate: float,
) -> Signals:
    """Filter and resample each stretch between joins on its own."""
    n_samples = signals.shape[-1]
    edges = np.unique(np.clip([0, *np.round(np.multiply(joins, rate)), n_samples], 0, n_samples))
    lengths = np.diff(np.round(edges * new_rate / rate)).astype(int)
    pieces = []
    for piece, length in zip(np.split(signals, edges[1:-1].astype(int), -1), lengths, strict=True):
        piece = filtered(piece, np.vstack(sections)) if sections else piece
        if new_rate != rate and length:
            piece = resampled(piece, rate, new_rate)
            piece = np.pad(piece, ((0, 0), (0, 0), (0, 1)), "edge")
        pieces.append(piece[..., :length])
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)


def _with_gaps(recording: Recording, signals: Signals, names: list[str]) -> Recording:
    """Mark the gaps of a recording, and refuse any other missing sample.

    A gap is where all channels lack their samples, or where the file marks the lack as bad.
    """
    is_missing = ~np.isfinite(signals)
    rate = recording.rate or 1
    is_gap = is_missing.any(axis=1)
    is_explained = is_missing.all(axis=1)
    for begin, end in recording.bad_spans:
        is_explained[:, max(round(begin * rate) - 1, 0) : round(end * rate) + 1] = True
    is_odd = is_missing if is_gap.all() else is_missing & ~is_explained[:, None]
    if is_odd.any():
        piece, channel, sample = np.unravel_index(is_odd.argmax(), is_odd.shape)
        place = f"in trial {piece + 1}" if recording.is_epoched else f"at {sample / rate:g} s"
        raise InputError(
            f"channel {names[channel]} is NaN or infinite {place}; mark that span as BAD, or set "
            "preprocessing.exclude"
        )
    if recording.is_epoched:
        lost = np.flatnonzero(is_gap.any(axis=1)).tolist()
        note = "Epochs that lack samples are dropped"
        return dataclasses.replace(recording, lost_epochs=lost, notes=[*recording.notes, note])
    edges = np.flatnonzero(np.diff(is_gap[0], prepend=False, append=False)) / rate
    return dataclasses.replace(
        recording,
        bad_spans=[*recording.bad_spans, *zip(edges[::2], edges[1::2], strict=True)],
        joins=[*recording.joins, *edges],
        notes=[*recording.notes, "The recording has pauses or gaps; epochs in them are dropped"],
    )


def _whole(signals: Signals, is_whole: Bool[np.ndarray, "pieces samples"]) -> Signals:
    return signals if is_whole.all() else signals.swapaxes(0, 1)[None, :, is_whole]


def find_faults(signals: Signals, names: list[str]) -> dict[str, list[str]]:
    faults: dict[str, list[str]] = {"flat": [], "railed": []}
    for name, samples in zip(names, signals.swapaxes(0, 1), strict=True):
        lowest, highest = samples.min(), samples.max()
        at_rail = sum(np.count_nonzero(samples == end) for end in (lowest, highest) if end)
        if lowest == highest:
            faults["flat"].append(name)
        elif at_rail >= max(_RAILED_SHARE * samples.size, _RAILED_COUNT):
            faults["railed"].append(name)
    return faults


def _refuse(faults: dict[str, list[str]]) -> None:
    said = [
        f"channel {names[0]} is {fault}"
        if len(names) == 1
        else f"channels {listed(names)} are {fault}"
        for fault, names in faults.items()
        if names
    ]
    if said:
        error = FaultyChannels(f"{', and '.join(said)}; set preprocessing.exclude in the recipe")
        error.names = [name for names in faults.values() for name in names]
        raise error
