"""Compare new trials with a model's training trials, and mend or refuse what does not fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Shaped

from jaxsel.base.checks import InputError, listed
from jaxsel.data.tables.columns import channel_and_band
from jaxsel.models.drift import OFF_SCALE, is_off_scale
from jaxsel.models.gain import GainLaw, Shifts, guessed_law, probed_law
from jaxsel.models.levels import (
    ENOUGH_TRIALS,
    Levels,
    Values,
    levels_in_scaler,
    quantiles,
    values_of,
)
from jaxsel.models.matrices import Raw
from jaxsel.models.predictor import Predictor

# A channel is faulty if it is off in this share of the trials.
FAULTY_SHARE = 0.2
# It is off if its amplitude has changed by this factor more than the other channels' has.
_LOUDER, _QUIETER = (2.5, 6), 8
# A feature that tells no amplitude is off so many of its usual ranges outside that range.
# A model that follows sessions expects them to move.
_FAR_WIDTHS, _FAR_WIDTHS_IF_FOLLOWED = 1.5, 3
# A model can do without channels that account for less than this share of its decisions' variance.
_MOST_RELIANCE = 0.25
# A sensor with less weight than this in a channel hardly reaches it.
_LEAST_REACH = 0.01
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
    is_bank: bool
    references_itself: bool

    @property
    def is_table(self) -> bool:
        return self.predictor.scaler.offset.ndim == 1

    @cached_property
    def channels(self) -> Shaped[np.ndarray, " features"]:
        if named := self.origin.get("channels"):
            return np.array(named)
        if self.is_table:
            return np.array([(channel_and_band(n) or [n])[0] for n in self.feature_names])
        n_channels = self.predictor.scaler.offset.shape[0 if self.is_bank else 1]
        return np.array([f"channel {n % n_channels}" for n in range(len(self.is_kept))])

    @cached_property
    def law(self) -> GainLaw | None:
        if self.is_table:
            return probed_law(self.origin, self.feature_names)
        return GainLaw.of_all(len(self.is_kept), 2, is_logarithm=True)

    def values(self, X: Raw) -> Values:
        return values_of(X, self.is_bank, self.is_kept if self.references_itself else None)

    def levels_for(self, values: Values) -> Levels:
        return self.levels or levels_in_scaler(self.predictor.scaler, values, self.is_bank)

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
        gain = law.shifts(values, levels).gain()
        usual = law.applied(values, 1 / gain)
        faults = self._faults(usual, levels, law, gain)
        if learns_scale and not (self.law or guessed):
            faults = []  # A new person's unknown features may lie anywhere.
        self._check_reference(faults, gain)
        faults = [each for each in faults if self.is_kept[self.channels == each.channel].any()]
        notes = []
        if gain != 1 and not learns_scale:
            if np.isnan(law.degrees[self.is_kept]).any():
                raise unfit(f"{_other_gain(gain)}; give the recordings, which can be rescaled")
            X = law.applied(X, 1 / gain) if self.is_table else self._rescaled(X, 1 / gain)
            values = usual
            notes.append(gain_note(gain) if self.law else _guess_note(law, gain))
        if faults:
            centres = law.applied(levels.centre, gain if learns_scale else 1)
            X = self.without(X, faults, centres, faults)
            notes.append(f"{listed(faults)}: filled in")
        return Screened(X, values, [*notes, *([] if learns_scale else self.check_scale(X))])

    def check_scale(self, X: Raw) -> list[str]:
        """Refuse trials that are far off whatever was mended. A few may be artifacts."""
        if not is_off_scale(X, self.predictor.scaler, self.is_kept, self.is_bank):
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
            raise unfit(f"{listed(causes)}, and the model cannot do without that; record it again")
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
        if not self.is_table or np.isnan(centres[is_lost]).any():
            return True
        levels, kept = self.levels_for(X), np.flatnonzero(self.is_kept)
        steps = np.nan_to_num(levels.high - levels.low)[kept] / 4
        points = np.tile(np.nan_to_num(levels.centre), (2, len(kept), 1))
        points[:, np.arange(len(kept)), kept] += [steps, -steps]
        above, below = map(self.predictor._replace(follower=None).decisions, points)
        effects = np.sum((above - below) ** 2, axis=0)
        return not effects[is_lost[kept]].sum() < _MOST_RELIANCE * effects.sum()

    def _faults(self, values: Values, levels: Levels, law: GainLaw, gain: float) -> list[Fault]:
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
            is_raised = common + np.log(gain) > np.log(2)
            lead = np.log(max(0.75 * (n_told - 1), 1.6))
            louder = np.where(is_raised, np.minimum(lead, louder), louder)
        is_loud = (own > louder) & (shifts.of_trials + max(np.log(gain), 0) > shifts.high)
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
                if trials.mean() >= FAULTY_SHARE:
                    faults.append(Fault(name, kind, trials))
        return faults

    @property
    def _has_common_reference(self) -> bool:
        spatial = self.origin.get("spatial")
        return self.references_itself or bool(spatial and np.all(spatial))

    def _check_reference(self, faults: Sequence[Fault], gain: float) -> None:
        """Noise that a reference has passed on cannot be taken out of the features again."""
        loud = [each for each in faults if each.kind != "flat"]
        if self.references_itself or not loud:
            return
        if self.origin.get("spatial"):
            weights = abs(np.array(self.origin["spatial"]))
            is_read = np.isin(list(dict.fromkeys(self.channels)), self.channels[self.is_kept])
            reach = dict(zip(self.origin["sensors"], weights[is_read].T, strict=True))
            rows = np.array(list(dict.fromkeys(self.channels)))[is_read]
            loud = [
                each
                for each in loud
                if each.channel in reach
                and reach[each.channel][rows != each.channel].max(initial=0) > _LEAST_REACH
            ]
        elif gain <= 1:
            return
        if loud:
            raise unfit(
                f"{listed(loud)}, and reaches the other features through the reference; give the "
                "recordings, in which it can be filled in"
            )

    def _rescaled(self, X: Raw, gain: float) -> Raw:
        return X * (gain if self.is_bank else gain**2)


def one_class_note(predicted: Shaped[np.ndarray, " trials"]) -> list[str]:
    if len(predicted) < _FEWEST_OF_ONE_CLASS or len(set(predicted.tolist())) > 1:
        return []
    return [
        f"all {len(predicted)} trials get the class {predicted.tolist()[0]!r}; unless they are of "
        "one class, the model does not fit them"
    ]


def gain_note(gain: float) -> str:
    return f"{_other_gain(gain)}, and were rescaled"


def _other_gain(gain: float) -> str:
    cause = "unit" if abs(np.log10(gain)) > 2 else "gain"
    return f"the signals are {gain:.3g} times those of training, as with another {cause}"


def _guess_note(law: GainLaw, gain: float) -> str:
    if law.is_logarithm.all():
        change = f"are all off by {law.applied(np.zeros(1), gain)[0]:+.3g} from"
    else:
        change = f"are all {gain:.3g} times"
    return (
        f"the features {change} those of training, as with another gain or unit, and were put back"
    )
