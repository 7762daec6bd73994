"""Compare new trials with a model's training trials, and mend or refuse what does not fit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Shaped

from jaxsel.base.checks import InputError, listed
from jaxsel.data.tables.columns import channel_and_band
from jaxsel.models.gain import GainLaw, Shifts, guessed_law, probed_law
from jaxsel.models.levels import (
    ENOUGH_TRIALS,
    OFF_SCALE,
    Levels,
    Values,
    is_off_scale,
    levels_in_scaler,
    median,
    quantiles,
)
from jaxsel.representations import Representation
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.predictor import Predictor

# A channel is faulty if it is off in this share of the trials, or a little off in the second.
FILLED_IN, _RESCALED = ": filled in", ", and were rescaled"
FAULTY_SHARE, _MILDLY_FAULTY_SHARE = 0.2, 0.45
# Among so few channels, a common reference can hide how far off one is.
_FEW_CHANNELS = 6
# It is off if its amplitude has changed by this factor more than the other channels' has.
_LOUDER, _QUIETER = (2.5, 6), 8
# A feature that tells no amplitude is off so many of its usual ranges outside that range.
# A model that follows sessions expects them to move.
_FAR_WIDTHS, _FAR_WIDTHS_IF_FOLLOWED = 1.5, 3
# A model can do without channels that account for less than this share of its decisions' variance.
_MOST_RELIANCE = 0.25
# Noise of this share of a channel's amplitude adds less than a tenth to its power.
_MOST_LEAK = 0.3
# More values than this share are not above their usual range by chance.
_MOST_RAISED = 0.3
# One class for fewer trials than this may be chance.
_FEWEST_OF_ONE_CLASS = 6


def unfit(cause: str) -> InputError:
    """Return the error for new trials that differ from the training trials beyond mending."""
    return InputError(f"{cause} (--as-is, or as_is=True, overrules this)")


def refuse_unless(as_is: bool, cause: str) -> list[str]:
    """Return a note on what the user has overruled."""
    if not as_is:
        raise unfit(cause)
    return [f"taken as it is, although {cause}"]


def least_rise(shifts: Shifts) -> Float[np.ndarray, " features"]:
    """Return the log amplitude from which a feature is too loud: a usual range above that range."""
    return np.clip(2 * shifts.high - shifts.low, *np.log(_LOUDER))


class Fault(NamedTuple):
    channel: str
    kind: str  # such as `flat`
    trials: Bool[np.ndarray, " trials"]
    rise: float = np.nan  # the factor on its amplitude there, if features tell that

    def __str__(self) -> str:
        share = f" in {self.trials.sum()} of {len(self.trials)} trials"
        return f"{self.channel} is {self.kind}{'' if self.trials.all() else share}"


class Screened(NamedTuple):
    X: Raw
    values: Values
    notes: Sequence[str] = ()


Mask: TypeAlias = Bool[np.ndarray, " features"]


@dataclass(frozen=True, eq=False)
class Screen:
    """What a model knows of its training trials' levels."""

    feature_names: Sequence[str]
    is_kept: Mask
    predictor: Predictor
    origin: Mapping[str, Any]
    levels: Levels | None  # An older model has only its scaler.
    representation: Representation
    references_itself: bool

    @cached_property
    def channels(self) -> Shaped[np.ndarray, " features"]:
        if named := self.origin.get("channels"):
            return np.array(named)
        if self.representation.has_plain_columns:
            return np.array([(channel_and_band(n) or [n])[0] for n in self.feature_names])
        n_channels = len(self.is_kept) // self.representation.count_bands(len(self.is_kept))
        return np.array([f"channel {n % n_channels}" for n in range(len(self.is_kept))])

    @cached_property
    def law(self) -> GainLaw | None:
        if self.representation.gain_power is None:
            return probed_law(self.origin, self.feature_names)
        return GainLaw.of_all(len(self.is_kept), 2, is_logarithm=True)

    def values(self, X: Raw) -> Values:
        return self.representation.levels(X, self.is_kept if self.references_itself else None)

    def levels_for(self, values: Values) -> Levels:
        return self.levels or levels_in_scaler(self.predictor.scaler, values, self.representation)

    def shifts(self, values: Values) -> Shifts:
        law = self.law or GainLaw.of_all(len(self.is_kept), np.nan)
        return law.shifts(values, self.levels_for(values))

    def screened(self, X: Raw, values: Values, learns_scale: bool = False) -> Screened:
        """Return the trials at the training trials' gain, and without their faulty channels.

        `values` may hold features that the model does not keep, which tell of the reference. A
        calibration `learns_scale`, so it keeps the gain.
        """
        levels = self.levels_for(values)
        guessed = None if self.law else guessed_law(values, levels)
        law = self.law or guessed or GainLaw.of_all(len(self.is_kept), np.nan)
        shifts = law.shifts(values, levels)
        gains = np.full(len(X), shifts.gain()) if guessed else shifts.gains()
        usual = law.applied(values, 1 / gains)
        faults = self._faults(usual, levels, law, gains)
        if learns_scale and not (self.law or guessed):
            faults = []  # A new person's unknown features may lie anywhere.
        self._check_reference(faults, values > levels.high)
        faults = [each for each in faults if self.is_kept[self.channels == each.channel].any()]
        notes = []
        if np.any(gains != 1) and not learns_scale:
            if np.isnan(law.degrees[self.is_kept]).any():
                raise unfit(f"{_other_gain(gains)}; give the recordings, which can be rescaled")
            X = self._rescaled(X, 1 / gains, law)
            values = usual
            notes.append(gain_note(gains) if self.law else _guess_note(law, gains[0]))
        if faults:
            centres = law.applied(levels.centre, np.median(gains) if learns_scale else 1)
            X = self.without(X, faults, centres, faults)
            notes.append(listed(faults) + FILLED_IN)
        return Screened(X, values, [*notes, *([] if learns_scale else self.check_scale(X))])

    def check_scale(self, X: Raw) -> list[str]:
        """Refuse trials that are far off whatever was mended. A few may be artifacts."""
        if not is_off_scale(X, self.predictor.scaler, self.is_kept, self.representation):
            return []
        if len(X) < ENOUGH_TRIALS:
            return [OFF_SCALE]
        raise unfit(OFF_SCALE)

    def centres(self, values: Values, gain: float) -> Float[np.ndarray, " features"]:
        centres = self.levels_for(values).centre
        return self.law.applied(centres, gain) if self.law else centres

    def without(
        self,
        X: Raw,
        faults: Sequence[Fault],
        centres: Float[np.ndarray, " features"],
        causes: Sequence[Fault],
    ) -> Raw:
        """Put the training trials' centre in the place of faulty channels' features."""
        if self.needs([each.channel for each in faults], X, centres):
            raise unfit(
                f"{listed(causes, 4)}, and the model cannot do without that; record it again"
            )
        X = X.copy()
        for fault in faults:
            columns = self.is_kept & (self.channels == fault.channel)
            if columns.any():
                X[np.ix_(fault.trials, columns)] = centres[columns]
        return X

    def needs(
        self, channels: Sequence[str], X: Raw, centres: Float[np.ndarray, " features"]
    ) -> bool:
        """Whether its decisions would suffer without them. Covariances need each kept channel."""
        is_lost = self.is_kept & np.isin(self.channels, channels)
        if not is_lost.any():
            return False
        if not self.representation.has_plain_columns or np.isnan(centres[is_lost]).any():
            return True
        levels, kept = self.levels_for(X), np.flatnonzero(self.is_kept)
        steps = np.nan_to_num(levels.high - levels.low)[kept] / 4
        points = np.tile(np.nan_to_num(levels.centre), (2, len(kept), 1))
        points[:, np.arange(len(kept)), kept] += [steps, -steps]
        above, below = map(self.predictor._replace(follower=None).decisions, points)
        effects = np.sum((above - below) ** 2, axis=0)
        return not effects[is_lost[kept]].sum() < _MOST_RELIANCE * effects.sum()

    def _faults(
        self, values: Values, levels: Levels, law: GainLaw, gains: Float[np.ndarray, " trials"]
    ) -> list[Fault]:
        widths = _FAR_WIDTHS if self.predictor.follower is None else _FAR_WIDTHS_IF_FOLLOWED
        shifts, is_far = law.shifts(values, levels), levels.is_far(values, widths)
        is_known = ~np.isnan(values).all(axis=0) & ~np.isnan(levels.centre)
        is_told = ~np.isnan(shifts.of_trials).all(axis=0)
        names = list(dict.fromkeys(self.channels[is_known].tolist()))
        n_told = len(set(self.channels[is_told]))
        common = np.zeros((len(values), 1))
        if n_told > 2:
            common = quantiles(shifts.of_trials[:, is_told].T, [0.5]).T
        own, louder = shifts.of_trials - common, least_rise(shifts)
        # An average of n channels passes a loose one's noise on, so it leads by n - 1 at most.
        if n_told > 2 and self._has_common_reference:
            is_raised = common + np.log(gains)[:, None] > np.log(2)
            lead = np.log(max(0.75 * (n_told - 1), 1.6))
            louder = np.where(is_raised, np.minimum(lead, louder), louder)
        is_loud = (own > louder) & (shifts.of_trials + np.log(gains).clip(0)[:, None] > shifts.high)
        is_quiet = (own < -np.log(_QUIETER)) & (shifts.of_trials < shifts.low)
        marks = {
            "loose or noisy": is_loud,
            "flat": is_quiet,
            "far from its training values": is_far & ~is_told,
        }
        faults = []
        for name in names if len(values) >= ENOUGH_TRIALS else ():
            columns = is_known & (self.channels == name)
            counted = columns & is_told if is_told[columns].any() else columns
            for kind, is_off in marks.items():
                trials = is_off[:, counted].mean(axis=1) >= 0.5
                if trials.mean() < FAULTY_SHARE:
                    continue
                rise = float(np.exp(median(own[trials][:, counted])))
                is_mild = kind == "loose or noisy" and rise < _LOUDER[1] and n_told > _FEW_CHANNELS
                if not is_mild or trials.mean() >= _MILDLY_FAULTY_SHARE:
                    faults.append(Fault(name, kind, trials, rise))
        return faults

    @property
    def _has_common_reference(self) -> bool:
        spatial = self.origin.get("spatial")
        return self.references_itself or bool(spatial and np.all(spatial))

    def _check_reference(
        self, faults: Sequence[Fault], is_raised: Bool[np.ndarray, "trials features"]
    ) -> None:
        """Refuse features to which a reference has passed noise on, since that cannot be taken out
        again."""
        loud = [each for each in faults if each.kind != "flat"]
        if self.references_itself or not loud:
            return
        if self.origin.get("spatial") and all(each.rise > 1 for each in loud):
            passed = self._leak(loud) > _MOST_LEAK
        else:  # How much is passed on is unknown, but the other features then rise with the fault.
            is_sound = ~np.isin(self.channels, [each.channel for each in loud])
            trials = np.any([each.trials for each in loud], axis=0)
            passed = bool(is_sound.any() and is_raised[trials][:, is_sound].mean() > _MOST_RAISED)
        if passed:
            raise unfit(
                f"{listed(loud, 4)}, which a reference passes on to the other features; give "
                "the recordings, in which that can be filled in"
            )

    def _leak(self, faults: Sequence[Fault]) -> float:
        """Return the most noise that they pass to another kept channel, in its own amplitude."""
        names, sensors = np.array(list(dict.fromkeys(self.channels))), self.origin["sensors"]
        weights, powers = np.array(self.origin["spatial"]), np.zeros(len(names))
        for fault in faults:
            if fault.channel in sensors:
                reach = weights[:, sensors.index(fault.channel)] * (names != fault.channel)
                powers += (fault.rise * reach) ** 2
        return float(np.sqrt(powers[np.isin(names, self.channels[self.is_kept])].max()))

    def _rescaled(self, X: Raw, gains: Float[np.ndarray, " trials"], law: GainLaw) -> Raw:
        """Return the trials as they would be with these gains on their signals."""
        power = self.representation.gain_power
        return law.applied(X, gains) if power is None else X * (gains**power)[:, None, None]


def one_class_note(predicted: Shaped[np.ndarray, " trials"]) -> list[str]:
    if len(predicted) < _FEWEST_OF_ONE_CLASS or len(set(predicted.tolist())) > 1:
        return []
    return [
        f"all {len(predicted)} trials get the class {predicted.tolist()[0]!r}; unless they are of "
        "one class, the model does not fit them"
    ]


def as_unmended(notes: Iterable[str]) -> list[str]:
    """Return what those notes found that tell of a mending."""
    return [
        note.removesuffix(end)
        for note in notes
        for end in (FILLED_IN, _RESCALED)
        if note.endswith(end)
    ]


def gain_note(gains: Float[np.ndarray, " trials"]) -> str:
    return _other_gain(gains) + _RESCALED


def _other_gain(gains: Float[np.ndarray, " trials"]) -> str:
    others = gains[gains != 1]
    which = "" if len(others) == len(gains) else f" of {len(others)} trials"
    factors = " or ".join(dict.fromkeys(f"{gain:.3g}" for gain in others))
    cause = "unit" if abs(np.log10(others)).max() > 2 else "gain"
    return f"the signals{which} are {factors} times those of training, as with another {cause}"


def _guess_note(law: GainLaw, gain: float) -> str:
    if law.is_logarithm.all():
        change = f"are all off by {law.applied(np.zeros(1), gain)[0]:+.3g} from"
    else:
        change = f"are all {gain:.3g} times"
    return (
        f"the features {change} those of training, as with another gain or unit, and were put back"
    )
