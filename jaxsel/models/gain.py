"""What another gain of the amplifier does to features, and which gain new trials have."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from jaxsel.models.levels import (
    ENOUGH_TRIALS,
    USUAL_DEVIATIONS,
    Levels,
    Values,
    median,
    quantiles,
)

# Another day changes the amplitude by less than this, and an artifact in a few trials by less than
# the second.
_LEAST_GAIN, _LEAST_GAIN_OF_FEW = 1.5, 3
# A change that all features share counts from here on. They may stray by this share of it.
_LEAST_EVEN_GAIN, _MOST_UNEVENNESS, _FEWEST_EVEN_FEATURES = 1.2, 0.2, 4
_LEAST_STEP, _BETWEEN_UNITS = 1.8, 1000
_MEDIAN_DEVIATION = 0.6745  # of a standard normal distribution


class Shifts(NamedTuple):
    """Log amplitudes, less the training trials' centre. NaN where a feature tells no amplitude."""

    of_trials: Values
    low: Float[np.ndarray, " features"]  # the training trials' usual range
    high: Float[np.ndarray, " features"]

    @property
    def of_features(self) -> Float[np.ndarray, " features"]:
        return quantiles(self.of_trials, [0.25, 0.75]).mean(axis=0)

    @property
    def is_even(self) -> bool:
        """Whether all features have moved alike."""
        shifts = self.of_features
        common = median(shifts)
        has_enough = np.isfinite(shifts).sum() >= _FEWEST_EVEN_FEATURES
        return bool(has_enough and median(abs(shifts - common)) < _MOST_UNEVENNESS * abs(common))

    def stands_out(self, is_own: Bool[np.ndarray, " features"]) -> bool:
        """Whether these features have half or twice the amplitude that the others suggest."""
        shifts = self.of_features
        return bool(abs(median(shifts[is_own]) - median(shifts[~is_own])) > np.log(2))

    def gains(self) -> Float[np.ndarray, " trials"]:
        """Return each trial's gain. It may change within a file, by more than any class does."""
        n_trials, first = len(self.of_trials), ENOUGH_TRIALS
        levels = quantiles(self.of_trials.T, [0.5])[0] if n_trials >= 2 * first else None
        if levels is not None and np.isfinite(levels).all():
            counts = np.arange(first, n_trials - first + 1)
            sums = np.cumsum(levels - levels.mean())[counts - 1]
            edge = counts[np.argmax(sums**2 / (counts * (n_trials - counts)))]
            step = abs(np.median(levels[:edge]) - np.median(levels[edge:]))
            if step > max(np.log(_LEAST_STEP), median(self.high - self.low)):
                parts = np.split(self.of_trials, [edge])
                return np.concatenate([self._replace(of_trials=each).gains() for each in parts])
        return np.full(n_trials, self.gain())

    def gain(self) -> float:
        """Return the factor on the signals' amplitude, or 1 if a class or a day can explain it."""
        shifts, is_few = self.of_features, len(self.of_trials) < ENOUGH_TRIALS
        common = float(median(shifts))
        if not np.isfinite(common):
            return 1
        least = _LEAST_EVEN_GAIN if self.is_even else _LEAST_GAIN
        beyond = median(shifts - self.high if common > 0 else self.low - shifts)
        if abs(common) < np.log(_LEAST_GAIN_OF_FEW if is_few else least) or not beyond > 0:
            return 1
        unit = float(_BETWEEN_UNITS) ** round(common / np.log(_BETWEEN_UNITS))
        is_unit = unit != 1 and abs(common - np.log(unit)) < np.log(_LEAST_GAIN)
        return unit if is_unit else float(np.exp(common))


class GainLaw(NamedTuple):
    """A gain g multiplies a feature by g to its degree, or adds the logarithm of that.

    The degree is 0 if the gain has no effect, and NaN if it has another.
    """

    degrees: Float[np.ndarray, " features"]
    is_logarithm: Bool[np.ndarray, " features"]
    has_sign: Bool[np.ndarray, " features"]  # as a voltage has, whose amplitude is its spread

    @classmethod
    def of_all(
        cls, n_features: int, degree: float, is_logarithm: bool = False, has_sign: bool = False
    ) -> Self:
        return cls(*(np.full(n_features, each) for each in (degree, is_logarithm, has_sign)))

    def applied(self, values: Values, gains: float | Float[np.ndarray, " trials"]) -> Values:
        degrees, gain = np.nan_to_num(self.degrees), np.expand_dims(gains, -1)
        return np.where(self.is_logarithm, values + degrees * np.log(gain), values * gain**degrees)

    def shifts(self, values: Values, levels: Levels) -> Shifts:
        degrees = np.where(self.degrees > 0, self.degrees, np.nan)
        tiny = np.finfo(float).tiny

        def shifted(given: np.ndarray) -> np.ndarray:
            ratios = np.log(given.clip(tiny)) - np.log(
                np.where(levels.centre > 0, levels.centre, np.nan)
            )
            return np.where(self.is_logarithm, given - levels.centre, ratios) / degrees

        with np.errstate(all="ignore"):
            of_trials, low, high = map(shifted, (values, levels.low, levels.high))
            low = np.where(self.is_logarithm | (levels.low > 0), low, -high)
            usual = (levels.high - levels.low) / (2 * USUAL_DEVIATIONS) * _MEDIAN_DEVIATION
            deviations = abs(values - quantiles(values, [0.5])) / np.where(usual > 0, usual, np.nan)
            spreads = np.log(deviations.clip(tiny)) / degrees
            if len(values) < ENOUGH_TRIALS:  # They have no spread, and tell only another unit.
                spreads = np.log(abs(values) / np.hypot(usual, levels.centre)) / degrees
                spreads[~(abs(spreads) > np.log(_BETWEEN_UNITS) / 2) | np.isinf(spreads)] = np.nan
        # A single deviation can be next to 0, so only a large one tells of its trial.
        typical = quantiles(spreads, [0.5])
        spreads = np.where(spreads > typical + np.log(6), spreads, typical)
        reach = np.log(_LEAST_GAIN)
        return Shifts(
            np.where(self.has_sign, spreads, of_trials),
            np.where(self.has_sign, -reach, low),
            np.where(self.has_sign, reach, high),
        )


def guessed_law(values: Values, levels: Levels) -> GainLaw | None:
    """Return the law under which all of a table's unknown features have moved alike, if one
    does."""
    if len(values) < ENOUGH_TRIALS:
        return None
    n_features, fitting = values.shape[1], []
    spread = np.where(levels.high > levels.low, levels.high - levels.low, np.nan)
    for law in (
        GainLaw.of_all(n_features, 2, is_logarithm=True),
        GainLaw.of_all(n_features, 1, has_sign=not median(levels.low) > 0),
    ):
        shifts = law.shifts(values, levels)
        if shifts.is_even and (gain := shifts.gain()) != 1:
            mended = Levels.of(law.applied(values, 1 / gain))
            gaps = np.maximum(abs(mended.low - levels.low), abs(mended.high - levels.high))
            fitting.append((float(median(gaps / spread)), law))
    gap, best = min(fitting, key=lambda pair: pair[0], default=(np.inf, None))
    return best if gap < 0.3 else None


def probed_law(origin: Mapping[str, Any], feature_names: Sequence[str]) -> GainLaw | None:
    """Find each feature's law by computing the recipe's features of noise, and of twice that."""
    if not all(origin.get(key) for key in ("recipe", "rate", "channels")):
        return None
    # It takes a second to import, and a model without a recipe does not need it.
    from jaxsel.models.probe import features_of_noise

    once, twice = (features_of_noise(origin, feature_names, gain) for gain in (1, 2))
    with np.errstate(all="ignore"):
        steps, ratios = twice - once, twice / once
        is_same = np.isclose(twice, once, rtol=1e-3, atol=0).all(axis=0)
        is_logarithm = np.isclose(steps, steps[0], rtol=1e-3, atol=0).all(axis=0) & ~is_same
        is_power = np.isclose(ratios, ratios[0], rtol=1e-3).all(axis=0) & ~is_logarithm
        degrees = np.select(
            [is_same, is_power, is_logarithm], [0, np.log2(ratios[0]), steps[0] / np.log(2)], np.nan
        )
    return GainLaw(degrees.round(4), is_logarithm, is_power & (once < 0).any(axis=0))
